package money

import (
	"math/big"
	"testing"

	"github.com/stretchr/testify/require"
)

var amounts = map[string]Micros{
	"0": 0, "-0.0": 0, "0e999999999999": 0, "0.01": 10_000, "1e-2": 10_000, "0.001615": 1615, "1.615": 1_615_000,
	"0.1000000000": 100_000, "12E3": 12_000 * Dollar, "1000000000000": Max,
}

var refusals = map[string]error{
	"-0.01": ErrNegative, "0.0000001": ErrTooFine, "1e-999999999999": ErrTooFine, "1000000000000.000001": ErrTooLarge,
	"9223372036854.775808": ErrTooLarge, "1e999999999999": ErrTooLarge,
	`"1"`: ErrSyntax, "": ErrSyntax, "1.": ErrSyntax, "NaN": ErrSyntax,
}

func TestParse(t *testing.T) {
	for text, want := range amounts {
		amount, err := Parse(text)
		require.NoError(t, err, text)
		require.Equal(t, want, amount, text)
	}
	for text, want := range refusals {
		_, err := Parse(text)
		require.ErrorIs(t, err, want, text)
	}
	for amount, want := range map[Micros]string{0: "0", 100 * Dollar: "100", 1: "0.000001", -1_500_000: "-1.5"} {
		require.Equal(t, want, amount.String())
	}
}

func TestCostIsRoundedUp(t *testing.T) {
	for text, want := range map[string]Micros{
		"0.0000001": 1, "1e-999": 1, "0.0016151": 1616, "0.001615": 1615, "0.9999999": Dollar, "0": 0,
	} {
		amount, err := ParseCost(text)
		require.NoError(t, err, text)
		require.Equal(t, want, amount, text)
	}
}

func FuzzParse(f *testing.F) {
	for text := range amounts {
		f.Add(text)
	}
	for text := range refusals {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		amount, err := Parse(text)
		if err != nil || amount == 0 {
			return
		}
		exact, ok := new(big.Rat).SetString(text)
		require.True(t, ok)
		require.Zero(t, exact.Cmp(big.NewRat(int64(amount), int64(Dollar))))
		again, err := Parse(amount.String())
		require.NoError(t, err)
		require.Equal(t, amount, again)
	})
}
