"""The OpenDSS engine: reading scripts, and operating the circuit of a case."""
