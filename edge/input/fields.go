package input

import (
	"cmp"
	"slices"

	"caprun/internal/fault"
	"caprun/internal/rawjson"
)

// ReadFields passes each known field that is not null to read, without decoding what is meant for the provider.
// There may be up to eight known fields.
func ReadFields(
	body rawjson.Value, known []string, inputField string, read func(field string, value rawjson.Value) *fault.Error,
) (failure *fault.Error) {
	var seen [8]bool
	for name, value := range rawjson.Members(body) {
		field := slices.Index(known, string(name))
		switch {
		case field < 0:
			failure = cmp.Or(misspelt("", string(name), known), misplaced(body, string(name), inputField))
		case seen[field]:
			failure = fault.Invalid(known[field], "this key is repeated")
		case rawjson.Absent(value):
			seen[field] = true
		default:
			seen[field], failure = true, read(known[field], value)
		}
		if failure != nil {
			return failure
		}
	}
	return nil
}

// misplaced refuses an unknown field that was surely meant for the provider, which would otherwise run without it.
func misplaced(body rawjson.Value, name, inputField string) *fault.Error {
	if name == "limit" || name == "cursor" || name == "direction" || rawjson.Member(body, inputField) == nil {
		return fault.Invalid(name, "unknown field; what is meant for the provider goes under %q", inputField)
	}
	return nil
}

// CheckRepeats refuses an object that has a key twice, and does not look into its values.
func CheckRepeats(object rawjson.Value) *fault.Error {
	if problem := rawjson.CheckRepeats(object); problem != nil {
		return fault.Invalid(problem.Path, "%s", problem.Reason)
	}
	return nil
}
