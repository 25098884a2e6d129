"""Views, evidence, the decoder and refinement: the choices that need no user."""
