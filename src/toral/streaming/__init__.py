"""Row sources, which give a block of rows at a time, and the threads or workers that read them."""
