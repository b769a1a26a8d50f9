// Package money holds amounts as whole micro-dollars, and reads and writes them as decimals without a float.
package money

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// Micros is an amount in millionths of a US dollar.
type Micros int64

const (
	decimals = 6
	// Dollar is one US dollar.
	Dollar Micros = 1_000_000
	// Max is the largest amount. Several of them can be added without overflow.
	Max = 1_000_000_000_000 * Dollar
)

// The reasons for which an amount is refused.
var (
	ErrSyntax   = errors.New("must be a decimal number of US dollars")
	ErrNegative = errors.New("must not be negative")
	ErrTooFine  = errors.New("is finer than a micro-dollar (0.000001)")
	ErrTooLarge = fmt.Errorf("is too large: the most is %s", Max)
)

var decimal = regexp.MustCompile(`^(-?)([0-9]+)(?:\.([0-9]+))?(?:[eE]([+-]?[0-9]+))?$`)

// Parse reads a decimal such as 0.01 or 1e-2 exactly.
func Parse(text string) (Micros, error) {
	parts := decimal.FindStringSubmatch(text)
	if parts == nil {
		return 0, ErrSyntax
	}
	sign, whole, fraction, exponent := parts[1], parts[2], parts[3], parts[4]
	digits := strings.TrimLeft(whole+fraction, "0")
	if digits == "" {
		return 0, nil
	}
	if sign == "-" {
		return 0, ErrNegative
	}
	// ParseInt saturates, which is the right reading of an absurd exponent, and gives 0 for none.
	power, _ := strconv.ParseInt(exponent, 10, 32)
	significant := strings.TrimRight(digits, "0")
	zeros := int(power) + decimals - len(fraction) + len(digits) - len(significant)
	const int64Digits = 19
	switch {
	case len(significant)+zeros > int64Digits:
		return 0, ErrTooLarge
	case zeros < 0:
		return 0, ErrTooFine
	}
	amount, err := strconv.ParseInt(significant+strings.Repeat("0", zeros), 10, 64)
	if err != nil || Micros(amount) > Max {
		return 0, ErrTooLarge
	}
	return Micros(amount), nil
}

// String is the shortest decimal that equals the amount.
func (m Micros) String() string {
	if m < 0 {
		return "-" + (-m).String()
	}
	text := fmt.Sprintf("%d.%06d", int64(m/Dollar), int64(m%Dollar))
	return strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
}

// MarshalJSON writes the amount as a decimal number of dollars.
func (m Micros) MarshalJSON() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalJSON reads a decimal number of dollars.
func (m *Micros) UnmarshalJSON(text []byte) (err error) {
	*m, err = Parse(string(text))
	return err
}
