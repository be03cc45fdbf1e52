"""From an OpenDSS model to a case folder."""
