"""Labels and sentences, which every kind of output shares."""
