"""What a reconstruction has to know first: the noise, the coils' sensitivities and the field."""
