package pattern

import (
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	common = []string{
		`^txn_[0-9a-f]{8}$`, `^[A-Z]{3}$`, `^\+?[1-9]\d{1,14}$`, `^[^@\s]+@[^@\s]+\.[^@\s]+$`, `^\p{L}[\p{L} '-]*$`, `(?i)^ask$`,
		`^.{1,255}$`, `^(0|[1-9]\d*)(\.\d+)?$`, `\S`, `^$`, `$^`, `a|^b|c$`, `(?s)a.b`, `a.b`, `(a*)*$`, `\x{FFFD}`, `[^\x00-\x{10FFFF}]`, ``,
	}
	leftToRegexp = []string{`\bask\b`, `(?m)^b$`, `[ab]*a[ab]{20}$`}
	texts        = []string{
		"", "txn_0123abcd", "txn_0123abcd\n", "EUR", "+4930123", "a@b.c", "Zoë O'Neil", "AſK", "ask me", "1.50", "01", " ", "a\nb", "aéb",
		"xb", "bx", "xc", "cx", "\xff", "a\xe2\x82b",
	}
)

func FuzzMatchAgreesWithRegexp(f *testing.F) {
	for _, expression := range append(common, leftToRegexp...) {
		for _, text := range texts {
			f.Add(expression, []byte(text))
		}
	}
	f.Fuzz(func(t *testing.T, expression string, text []byte) {
		compiled, err := regexp.Compile(expression)
		if err != nil {
			return
		}
		pattern := New(compiled)
		for cut := range min(len(text), 32) + 1 {
			for _, part := range [][]byte{text[:cut], text[cut:]} {
				require.Equal(t, compiled.Match(part), pattern.Match(part), "%q in %q", expression, part)
			}
		}
	})
}

func TestCommonExpressionsGetATable(t *testing.T) {
	for _, expression := range common {
		require.NotNil(t, build(expression), expression)
	}
	for _, expression := range leftToRegexp {
		require.Nil(t, build(expression), expression)
	}
}
