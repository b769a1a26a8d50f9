package schema

import (
	"cmp"
	"hash/maphash"
	"slices"
	"strconv"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"caprun/internal/rawjson"
)

type arrayRules struct {
	count  span
	prefix []*quick
	rest   *quick
	unique bool
	// wanted is the schema of contains, and wantedCount how many elements must match it.
	wanted      *quick
	wantedCount span
}

var anyArray = &arrayRules{count: anyCount, rest: anything}

func (c compiler) compileArray(s *jsonschema.Schema) *arrayRules {
	r := &arrayRules{count: spanOf(s.MinItems, s.MaxItems), unique: s.UniqueItems, wanted: c.optional(s.Contains)}
	switch items := s.Items.(type) {
	case nil:
		r.prefix, r.rest = c.compileAll(s.PrefixItems), c.compile(s.Items2020)
	case []*jsonschema.Schema:
		r.prefix, r.rest = c.compileAll(items), c.compile(s.AdditionalItems)
	default:
		r.rest = c.compile(items)
	}
	if r.wanted != nil {
		r.wantedCount = spanOf(cmp.Or(s.MinContains, new(1)), s.MaxContains)
	}
	if r.count == anyCount && r.prefix == nil && r.rest == anything && !r.unique && r.wanted == nil {
		return nil
	}
	return r
}

func (q *quick) matchArray(text []byte, start int) int {
	r := cmp.Or(q.array, anyArray)
	if r.unique && mayRepeat(text[start:]) {
		return q.askFull(text, start)
	}
	count, found, at := 0, 0, rawjson.NextToken(text, start+1)
	for ; text[at] != ']'; count++ {
		element := r.rest
		if count < len(r.prefix) {
			element = r.prefix[count]
		}
		end := element.match(text, at)
		if end == invalid {
			return invalid
		}
		if r.wanted != nil && r.wanted.match(text, at) != invalid {
			found++
		}
		at = rawjson.NextToken(text, end)
	}
	return endIf(at+1, r.count.holds(count) && r.wantedCount.holds(found))
}

var hashSeed = maphash.MakeSeed()

// mayRepeat is false if the elements of the array that opens the text are all different.
func mayRepeat(text []byte) bool {
	hashes := make([]uint64, 0, 32)
	for at := rawjson.NextToken(text, 1); text[at] != ']'; {
		hash, end := hashValue(text, at)
		hashes, at = append(hashes, hash), rawjson.NextToken(text, end)
	}
	return hasRepeat(hashes)
}

// hashValue is the same for values that are equal, however they are written.
func hashValue(text []byte, start int) (hash uint64, end int) {
	switch first := text[start]; first {
	case '"':
		decoded, end := rawjson.TextAt(text, start)
		return maphash.Bytes(hashSeed, decoded), end
	case '{', '[':
		at := rawjson.NextToken(text, start+1)
		for index := uint64(0); text[at] != '}' && text[at] != ']'; index++ {
			key := index
			if first == '{' {
				key, at = hashValue(text, at)
			}
			element, elementEnd := hashValue(text, rawjson.NextToken(text, at))
			hash += maphash.Comparable(hashSeed, [2]uint64{key, element})
			at = rawjson.NextToken(text, elementEnd)
		}
		return hash + uint64(first), at + 1
	case 't', 'f', 'n':
		return uint64(first), rawjson.ValueEnd(text, start)
	}
	end = rawjson.ValueEnd(text, start)
	rounded, _ := strconv.ParseFloat(string(text[start:end]), 64) // too large a number becomes infinite
	return maphash.Comparable(hashSeed, rounded), end
}

func hasRepeat(hashes []uint64) bool {
	slices.Sort(hashes)
	return len(slices.Compact(hashes)) < len(hashes)
}
