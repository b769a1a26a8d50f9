// Package pattern tells whether a regular expression matches, with one table look-up for each character.
// Package regexp has no such engine, and takes ten times as long over the short strings that schemas describe.
package pattern

import (
	"regexp"
	"slices"
	"unicode/utf8"
)

// Pattern answers as its regexp does, and is safe for concurrent use.
type Pattern struct {
	// table is nil for an expression that needs too many states, or that looks for word or line boundaries.
	table    *table
	fallback *regexp.Regexp
}

// table is a deterministic automaton. Characters that the expression does not tell apart share a column.
type table struct {
	// A state is the offset of its row in next, and the first is zero.
	next  []uint16
	ascii [utf8.RuneSelf]uint8
	// columns[i] is for the characters from firsts[i] up to firsts[i+1].
	firsts  []rune
	columns []uint8
}

// endColumn is read at the end of the text. It is 1 in the states that have then matched.
const endColumn = 0

// New takes an expression that came from regexp.Compile.
func New(expression *regexp.Regexp) *Pattern {
	return &Pattern{table: build(expression.String()), fallback: expression}
}

// Match reports whether the text holds a match.
func (p *Pattern) Match(text []byte) bool {
	t := p.table
	if t == nil {
		return p.fallback.Match(text)
	}
	next, state := t.next, uint(0)
	for at, c := range text {
		if c >= utf8.RuneSelf {
			return t.matchUnicode(state, text[at:])
		}
		state = uint(next[state+uint(t.ascii[c])])
	}
	return next[state+endColumn] == 1
}

func (t *table) matchUnicode(state uint, text []byte) bool {
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		state, text = uint(t.next[state+uint(t.column(r))]), text[size:]
	}
	return t.next[state+endColumn] == 1
}

func (t *table) column(r rune) uint8 {
	at, isFirst := slices.BinarySearch(t.firsts, r)
	if !isFirst {
		at--
	}
	return t.columns[at]
}
