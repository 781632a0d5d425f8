module trivet

go 1.26
