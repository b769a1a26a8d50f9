package pattern

import (
	"math"
	"regexp/syntax"
	"slices"
	"unicode"
)

const (
	maxCells = 1 << 15
	// maxSteps keeps the building of one table to some milliseconds.
	maxSteps = 500_000
)

// builder does the subset construction: a state is the set of instructions at which the program may be waiting.
// Their numbers are held as runes, so that a set converts to a string, and can be the key of a map.
type builder struct {
	table
	program *syntax.Prog
	// samples has one character for each column after endColumn.
	samples []rune
	states  [][]rune
	rows    map[string]uint16
	steps   int
}

func build(expression string) *table {
	parsed, err := syntax.Parse(expression, syntax.Perl)
	if err != nil {
		return nil
	}
	program, err := syntax.Compile(parsed.Simplify())
	if err != nil || len(program.Inst) > maxCells || slices.ContainsFunc(program.Inst, looksAround) {
		return nil
	}
	b := builder{program: program, rows: map[string]uint16{}}
	if !b.chooseColumns() || !b.fillRows() {
		return nil
	}
	return new(b.table)
}

func looksAround(inst syntax.Inst) bool {
	return inst.Op == syntax.InstEmptyWidth && syntax.EmptyOp(inst.Arg)&^(syntax.EmptyBeginText|syntax.EmptyEndText) != 0
}

func takes(inst *syntax.Inst, r rune) bool { return len(inst.Rune) > 0 && inst.MatchRune(r) }

func (b *builder) chooseColumns() (fits bool) {
	var tests []*syntax.Inst
	b.firsts = []rune{0}
	for i := range b.program.Inst {
		inst := &b.program.Inst[i]
		b.steps += len(tests)
		if b.steps > maxSteps {
			return false
		}
		same := func(test *syntax.Inst) bool { return test.Arg == inst.Arg && slices.Equal(test.Rune, inst.Rune) }
		if len(inst.Rune) > 0 && !slices.ContainsFunc(tests, same) {
			tests, b.firsts = append(tests, inst), appendEdges(b.firsts, inst.Rune)
		}
	}
	slices.Sort(b.firsts)
	b.firsts = slices.Compact(b.firsts)
	b.steps += len(b.firsts) * len(tests)
	if b.steps > maxSteps {
		return false
	}
	columns, results := map[string]uint8{}, make([]byte, len(tests))
	for _, first := range b.firsts {
		clear(results)
		for i, test := range tests {
			if takes(test, first) {
				results[i] = 1
			}
		}
		if columns[string(results)] == 0 {
			if len(b.samples) == math.MaxUint8 {
				return false
			}
			b.samples = append(b.samples, first)
			columns[string(results)] = uint8(len(b.samples))
		}
		b.columns = append(b.columns, columns[string(results)])
	}
	for c := range b.ascii {
		b.ascii[c] = b.column(rune(c))
	}
	return true
}

// appendEdges adds the characters at which an instruction's answer may change. The instruction has either pairs that
// bound ranges, or one character, which may stand for its other cases too.
func appendEdges(edges, runes []rune) []rune {
	if len(runes) == 1 {
		for r := unicode.SimpleFold(runes[0]); r != runes[0]; r = unicode.SimpleFold(r) {
			edges = append(edges, r, r+1)
		}
		return append(edges, runes[0], runes[0]+1)
	}
	for pair := range slices.Chunk(runes, 2) {
		edges = append(edges, pair[0], pair[1]+1)
	}
	return edges
}

func (b *builder) fillRows() (fits bool) {
	start := rune(b.program.Start)
	// The first state is not shared, since only there can the text both begin and end.
	b.states = [][]rune{b.follow([]rune{start}, syntax.EmptyBeginText)}
	for i, place := 0, syntax.EmptyBeginText; i < len(b.states); i, place = i+1, 0 {
		state := b.states[i]
		b.next = append(b.next, 0)
		if b.hasMatched(b.follow(slices.Clone(state), place|syntax.EmptyEndText)) {
			b.next[len(b.next)-1] = 1
		}
		for _, sample := range b.samples {
			reached := []rune{start} // a match may begin anywhere
			for _, at := range state {
				if inst := &b.program.Inst[at]; inst.Op == syntax.InstMatch {
					reached = append(reached, at)
				} else if takes(inst, sample) {
					reached = append(reached, rune(inst.Out))
				}
			}
			b.next = append(b.next, b.rowOf(b.follow(reached, 0)))
			b.steps += len(state)
			if b.steps > maxSteps || len(b.states)*(1+len(b.samples)) > maxCells {
				return false
			}
		}
	}
	return true
}

func (b *builder) rowOf(state []rune) uint16 {
	row, known := b.rows[string(state)]
	if !known {
		row = uint16(len(b.states) * (1 + len(b.samples)))
		b.rows[string(state)], b.states = row, append(b.states, state)
	}
	return row
}

func (b *builder) hasMatched(state []rune) bool {
	return len(state) == 1 && b.program.Inst[state[0]].Op == syntax.InstMatch
}

// follow takes every step that needs no character at this place in the text. Once there is a match, nothing else counts.
func (b *builder) follow(pending []rune, place syntax.EmptyOp) (state []rune) {
	for seen := map[rune]bool{}; len(pending) > 0; b.steps++ {
		at := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		if seen[at] {
			continue
		}
		seen[at] = true
		switch inst := &b.program.Inst[at]; {
		case inst.Op == syntax.InstMatch:
			return []rune{at}
		case inst.Op == syntax.InstAlt || inst.Op == syntax.InstAltMatch:
			pending = append(pending, rune(inst.Out), rune(inst.Arg))
		case inst.Op == syntax.InstNop || inst.Op == syntax.InstCapture,
			inst.Op == syntax.InstEmptyWidth && syntax.EmptyOp(inst.Arg)&^place == 0:
			pending = append(pending, rune(inst.Out))
		default:
			state = append(state, at)
		}
	}
	slices.Sort(state)
	return state
}
