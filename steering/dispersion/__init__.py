"""Couplings: what each reading would be for any release."""
