"""Choose, test and calibrate the decoder of known angles; or align a fit with them."""
