"""Operations on models. Each file has one operation, with a rule for each kind of model."""
