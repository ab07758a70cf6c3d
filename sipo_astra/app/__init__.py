"""`sipo app`: a page in the browser, over the Python interface. It needs the extra `app`."""
