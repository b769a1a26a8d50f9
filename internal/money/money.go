// Package money holds amounts as whole micro-dollars, and reads and writes them as decimals without a float.
package money

import (
	"bytes"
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
func Parse(text string) (Micros, error) { return parse(text, false) }

// ParseCost reads a provider's figure, which is rounded up if it is finer than a micro-dollar.
func ParseCost(text string) (Micros, error) { return parse(text, true) }

func parse(text string, roundUp bool) (Micros, error) {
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
	case zeros < 0 && !roundUp:
		return 0, ErrTooFine
	}
	kept := "0" + significant[:max(0, len(significant)+min(0, zeros))]
	amount, err := strconv.ParseInt(kept+strings.Repeat("0", max(0, zeros)), 10, 64)
	if zeros < 0 && Micros(amount) <= Max {
		amount++
	}
	if err != nil || Micros(amount) > Max {
		return 0, ErrTooLarge
	}
	return Micros(amount), nil
}

// String is the shortest decimal that equals the amount.
func (m Micros) String() string { return string(m.Append(nil)) }

// Append appends what String gives.
func (m Micros) Append(dst []byte) []byte {
	if m < 0 {
		dst, m = append(dst, '-'), -m
	}
	dst = strconv.AppendInt(dst, int64(m/Dollar), 10)
	if m%Dollar == 0 {
		return dst
	}
	point := len(dst)
	dst = strconv.AppendInt(dst, int64(Dollar+m%Dollar), 10) // its leading 1 keeps the zeros, and becomes the point
	dst[point] = '.'
	return bytes.TrimRight(dst, "0")
}

// MarshalJSON writes the amount as a decimal number of dollars.
func (m Micros) MarshalJSON() ([]byte, error) { return m.Append(make([]byte, 0, 24)), nil }

// UnmarshalJSON reads a decimal number of dollars.
func (m *Micros) UnmarshalJSON(text []byte) (err error) {
	*m, err = Parse(string(text))
	return err
}
