"""Rules that say ``done`` or ``this many more``. They run nothing. Private."""
