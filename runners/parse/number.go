package parse

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

const (
	// maxValueBytes bounds the text that exact arithmetic is done on.
	maxValueBytes = 256
	// minBareBytes is where a size without a unit can only be bytes: in megabytes it would be 16 TB.
	minBareBytes = 16 << 20
	// maxSize leaves room to add to a size without overflow.
	maxSize = math.MaxInt64 / 2
)

var (
	groupedDigits = regexp.MustCompile(`^[+-]?(\d{1,3}([, ]\d{3})+|\d+(_\d+)+)$`)
	decimalForm   = regexp.MustCompile(`^[+-]?\d+(\.\d+)?(e\+?\d\d?)?$`)
	dottedGroup   = regexp.MustCompile(`^[+-]?[1-9]\d{0,2}\.\d{3}$`)
	otherBase     = regexp.MustCompile(`^[+-]?0[xob]`)
	sizeForm      = regexp.MustCompile(`^(\d+(?:\.\d+)?|\.\d+) ?(?:([kmgt])(i?)b?|b|bytes?)$`)

	digitSeparators = strings.NewReplacer(",", "", " ", "", "_", "")
)

// Int reads a whole number, as in 20000, 20_000, 20,000 or 2e4. A leading 0 does not make it octal.
func Int(text string) (int64, error) {
	text = tidy(text)
	digits := strings.ToLower(text)
	if groupedDigits.MatchString(digits) {
		digits = digitSeparators.Replace(digits)
	}
	if n, err := strconv.ParseInt(digits, 0, 64); err == nil && otherBase.MatchString(digits) {
		return n, nil
	}
	if dottedGroup.MatchString(digits) {
		return 0, fmt.Errorf("%.64q could be a fraction or thousands; write the digits alone", text)
	}
	if len(digits) > maxValueBytes || !decimalForm.MatchString(digits) {
		return 0, fmt.Errorf("%.64q is not a whole number", text)
	}
	switch n, _ := new(big.Rat).SetString(digits); { // the pattern admits only numbers
	case !n.IsInt():
		return 0, fmt.Errorf("%.64q is not a whole number", text)
	case !n.Num().IsInt64():
		return 0, fmt.Errorf("%.64q is out of range", text)
	default:
		return n.Num().Int64(), nil
	}
}

// Size reads a number of bytes with a unit. As in Kubernetes, a unit with an i (2Gi, 2GiB)
// counts in powers of 1024, and one without (2G, 2GB) in powers of 1000. A number alone
// is refused if it is small enough to have been meant as megabytes.
func Size(text string) (uint64, error) {
	text = tidy(text)
	if n, err := Int(text); err == nil && (n == 0 || n >= minBareBytes && n <= maxSize) {
		return uint64(n), nil
	}
	parts := sizeForm.FindStringSubmatch(strings.ToLower(text))
	if parts == nil || len(text) > maxValueBytes {
		return 0, fmt.Errorf("%.64q is not a size with a unit, such as 512MiB or 2GB", text)
	}
	unit, step := int64(1), int64(1000)
	if parts[3] == "i" {
		step = 1024
	}
	if parts[2] != "" {
		for range 1 + strings.Index("kmgt", parts[2]) {
			unit *= step
		}
	}
	total := multiply(parts[1], unit)
	if !total.IsInt64() || total.Int64() > maxSize {
		return 0, fmt.Errorf("%.64q is too large a size", text)
	}
	return total.Uint64(), nil
}

// multiply returns the whole part of a decimal number times a unit, free of floating point's errors.
func multiply(decimal string, unit int64) *big.Int {
	product, _ := new(big.Rat).SetString(decimal) // the callers' patterns admit only numbers
	product.Mul(product, big.NewRat(unit, 1))
	return new(big.Int).Quo(product.Num(), product.Denom())
}
