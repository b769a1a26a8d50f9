package schema

import (
	"math/big"
	"strconv"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"caprun/internal/rawjson"
)

const (
	// Up to this many digits, distinct decimals are distinct floats.
	maxExactDigits = 15
	// A step's numerator and denominator, times a number of that many digits, must fit in 64 bits.
	maxStepTerm = 10_000
)

// figure is a number rounded to a float. Rounding keeps order, so two figures that differ compare as their numbers do.
// Two that are equal stand for equal numbers only if both are short.
type figure struct {
	rounded float64
	short   bool
}

func figureOf(number *big.Rat) figure {
	rounded, _ := number.Float64()
	shortened, finite := new(big.Rat).SetString(strconv.FormatFloat(rounded, 'e', maxExactDigits-1, 64))
	return figure{rounded, finite && shortened.Cmp(number) == 0}
}

type numberRules struct {
	limits []limit
	// step is that of multipleOf. Its terms are zero if they are too large to work with.
	step *fraction
}

type limit struct {
	figure
	upper, exclusive bool
}

type fraction struct{ numerator, denominator uint64 }

func compileNumber(s *jsonschema.Schema) *numberRules {
	var rules numberRules
	add := func(bound *big.Rat, kind limit) {
		if bound != nil {
			kind.figure = figureOf(bound)
			rules.limits = append(rules.limits, kind)
		}
	}
	add(s.Minimum, limit{})
	add(s.Maximum, limit{upper: true})
	add(s.ExclusiveMinimum, limit{exclusive: true})
	add(s.ExclusiveMaximum, limit{upper: true, exclusive: true})
	if step, most := s.MultipleOf, big.NewInt(maxStepTerm); step != nil {
		rules.step = new(fraction)
		if step.Sign() > 0 && step.Num().Cmp(most) <= 0 && step.Denom().Cmp(most) <= 0 {
			*rules.step = fraction{step.Num().Uint64(), step.Denom().Uint64()}
		}
	}
	if rules.limits == nil && rules.step == nil {
		return nil
	}
	return &rules
}

// readDecimal reads the size of a number, as digits over a power of ten. That holds only if the number is short.
func readDecimal(text []byte, start int) (size fraction, end int, short bool) {
	if end = start; text[end] == '-' {
		end++
	}
	first, digits, scale := end, uint64(0), uint64(1)
	for ; end < len(text) && text[end]-'0' <= 9; end++ {
		digits = digits*10 + uint64(text[end]-'0')
	}
	if end < len(text) && text[end] == '.' {
		for end++; end < len(text) && text[end]-'0' <= 9; end++ {
			digits, scale = digits*10+uint64(text[end]-'0'), scale*10
		}
	}
	if end < len(text) && (text[end] == 'e' || text[end] == 'E') {
		return fraction{}, rawjson.ValueEnd(text, start), false
	}
	return fraction{digits, scale}, end, end-first <= maxExactDigits
}

func (q *quick) matchNumber(text []byte, start int) int {
	size, end, short := readDecimal(text, start)
	mustBeWhole := q.types&fractionType == 0
	switch {
	case short && mustBeWhole && size.denominator > 1 && size.numerator%size.denominator != 0:
		return invalid
	case !short && tooManyDigits(text[start:end]):
		return invalid
	case !short && mustBeWhole && size.denominator != 1:
		return q.askFull(text, start)
	case q.number == nil && q.choices == nil:
		return end
	}
	value := figure{short: short}
	if !short {
		value.rounded, _ = strconv.ParseFloat(string(text[start:end]), 64) // too large a number becomes infinite
	} else {
		value.rounded = float64(int64(size.numerator)) / float64(int64(size.denominator))
		if text[start] == '-' {
			value.rounded = -value.rounded
		}
	}
	valid, sure := true, true
	if q.number != nil {
		valid, sure = q.number.allow(value, size)
	}
	if valid && sure && q.choices != nil {
		valid, sure = q.choices.hasNumber(value)
	}
	if !sure {
		return q.askFull(text, start)
	}
	return endIf(end, valid)
}

func (r *numberRules) allow(value figure, size fraction) (valid, sure bool) {
	for _, l := range r.limits {
		switch {
		case value.rounded != l.rounded:
			if (value.rounded > l.rounded) == l.upper {
				return false, true
			}
		case !value.short || !l.short:
			return false, false
		case l.exclusive:
			return false, true
		}
	}
	switch {
	case r.step == nil:
		return true, true
	case !value.short || r.step.numerator == 0:
		return false, false
	}
	return size.numerator*r.step.denominator%(size.denominator*r.step.numerator) == 0, true
}

func (c *choices) hasNumber(value figure) (found, sure bool) {
	for _, choice := range c.numbers {
		if choice.rounded == value.rounded {
			return true, choice.short && value.short
		}
	}
	return false, true
}
