package schema

import (
	"bytes"
	"slices"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"caprun/internal/rawjson"
)

// quick checks a value straight from its bytes, with no tree and, for common schemas, no allocation.
//
// It is made from what the full validator has compiled, so references and drafts are already settled. Its answer is
// exact, as oneOf and not require: where it cannot tell, it asks the full validator about that part of the value alone.
// It never says why a value is invalid.
//
// A value with a repeated key or an overlong number breaks every schema. So that one cannot slip past under a "not",
// a match always walks the whole value, if only against anything.
type quick struct {
	types typeSet
	// These are nil where the schema says nothing about values of the type.
	text   *textRules
	number *numberRules
	object *objectRules
	array  *arrayRules
	// choices are those of enum or const.
	choices *choices
	// combined is nil unless other schemas apply to the same value.
	combined *combination

	full *jsonschema.Schema
	// hard marks a schema with a keyword that is left to the full validator.
	hard bool
}

// combination is the keywords that apply other schemas to the same value. $ref is one more of allOf.
type combination struct {
	allOf, anyOf, oneOf   []*quick
	not                   *quick
	when, then, otherwise *quick
	// own has the schema's other keywords. It is nil if there are none, and one of the lists walks the value.
	own *quick
}

type typeSet uint8

const (
	nullType typeSet = 1 << iota
	booleanType
	integerType
	fractionType
	stringType
	arrayType
	objectType
	allTypes = objectType<<1 - 1
)

// invalid is what a match returns in place of an offset.
const invalid = 0

var (
	anything = &quick{types: allTypes}
	nothing  = &quick{}
)

// match checks the value that begins at start, and returns the offset after it.
func (q *quick) match(text []byte, start int) (end int) {
	switch first := text[start]; {
	case q.combined != nil:
		return q.combined.match(text, start)
	case q.hard:
		return q.askFull(text, start)
	case first == '"':
		if q.types&stringType == 0 {
			return invalid
		}
		if q.text == nil && q.choices == nil {
			return rawjson.StringEnd(text, start)
		}
		decoded, end := rawjson.TextAt(text, start)
		return endIf(end, (q.choices == nil || q.choices.hasText(decoded)) && (q.text == nil || q.text.allow(decoded)))
	case first == '{':
		if q.types&objectType == 0 {
			return invalid
		}
		return q.matchObject(text, start)
	case first == '[':
		if q.types&arrayType == 0 {
			return invalid
		}
		return q.matchArray(text, start)
	case first == 'n':
		return endIf(start+len("null"), q.types&nullType != 0)
	case first == 't':
		return endIf(start+len("true"), q.types&booleanType != 0 && (q.choices == nil || q.choices.hasTrue))
	case first == 'f':
		return endIf(start+len("false"), q.types&booleanType != 0 && (q.choices == nil || q.choices.hasFalse))
	case q.types&integerType == 0:
		return invalid
	default:
		return q.matchNumber(text, start)
	}
}

func endIf(end int, valid bool) int {
	if valid {
		return end
	}
	return invalid
}

func (q *quick) askFull(text []byte, start int) int {
	end := rawjson.ValueEnd(text, start)
	instance, problem := decode(text[start:end], nil)
	return endIf(end, problem == nil && (q.full == nil || q.full.Validate(instance) == nil))
}

func (c *combination) match(text []byte, start int) (end int) {
	if c.own != nil {
		if end = c.own.match(text, start); end == invalid {
			return invalid
		}
	}
	for _, part := range c.allOf {
		if end = part.match(text, start); end == invalid {
			return invalid
		}
	}
	for _, option := range c.anyOf {
		if end = option.match(text, start); end != invalid {
			break
		}
	}
	if c.anyOf != nil && end == invalid {
		return invalid
	}
	if c.oneOf != nil {
		end = matchOne(c.oneOf, text, start)
	}
	if end == invalid || c.not != nil && c.not.match(text, start) != invalid {
		return invalid
	}
	if c.when == nil {
		return end
	}
	branch := c.then
	if c.when.match(text, start) == invalid {
		branch = c.otherwise
	}
	return endIf(end, branch == anything || branch.match(text, start) != invalid)
}

func matchOne(options []*quick, text []byte, start int) (end int) {
	for _, option := range options {
		if optionEnd := option.match(text, start); optionEnd != invalid {
			if end != invalid {
				return invalid
			}
			end = optionEnd
		}
	}
	return end
}

// choices leave out null, which the schema's types settle.
type choices struct {
	// texts are sorted.
	texts             [][]byte
	numbers           []figure
	hasTrue, hasFalse bool
}

func (c *choices) hasText(text []byte) bool {
	const maxLinear = 8
	if len(c.texts) > maxLinear {
		_, found := slices.BinarySearchFunc(c.texts, text, bytes.Compare)
		return found
	}
	for _, choice := range c.texts {
		if bytes.Equal(choice, text) {
			return true
		}
	}
	return false
}

// span bounds a length or a count.
type span struct{ least, most int }

func (s span) holds(count int) bool { return s.least <= count && count <= s.most }
