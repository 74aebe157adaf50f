"""Many-antenna systems: complementary-sequence multicast and CIAMA."""
