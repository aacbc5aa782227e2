"""Long vectors, bases of them, and the small factorizations that go with those."""
