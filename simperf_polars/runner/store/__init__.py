"""Where finished replications are kept: in memory, or in a study folder, whose format is known only here."""
