package edge

import (
	"unicode/utf8"

	"caprun/internal/fault"
	"caprun/internal/rawjson"
)

// checkURL holds a request's decoded path and query to the rule for JSON bodies, that all text is UTF-8.
func (x *exchange) checkURL(segments [][]byte) *fault.Error {
	for _, segment := range segments {
		if !utf8.Valid(segment) {
			return notUTF8("path")
		}
	}
	if len(x.ctx.URI().QueryString()) == 0 {
		return nil
	}
	for name, value := range x.ctx.QueryArgs().All() {
		switch {
		case !utf8.Valid(name):
			return notUTF8("query")
		case !utf8.Valid(value):
			return notUTF8(string(name))
		}
	}
	return nil
}

// checkRepeats refuses an object that has a key twice, and does not look into its values.
func checkRepeats(object rawjson.Value) *fault.Error {
	if problem := rawjson.CheckRepeats(object); problem != nil {
		return fault.Invalid(problem.Path, "%s", problem.Reason)
	}
	return nil
}

func notUTF8(field string) *fault.Error {
	return fault.Invalid(rawjson.Path([]string{field}), "is not valid UTF-8")
}

func repeatedKey(field string) *fault.Error {
	return fault.Invalid(rawjson.Path([]string{field}), "this key is repeated")
}
