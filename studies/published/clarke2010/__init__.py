"""Clarke (2010): connectivity from MEG."""
