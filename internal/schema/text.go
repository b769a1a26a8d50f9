package schema

import (
	"regexp"
	"sync"
	"unicode/utf8"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"caprun/internal/schema/pattern"
)

type textRules struct {
	length  span
	pattern *pattern.Pattern
	// format is set only in drafts up to 7. Later ones take the keyword as a note.
	format *jsonschema.Format
	usual  *usualForm
}

// usualForm matches the usual spellings of a format, and nothing that breaks it. The validator judges the rest.
type usualForm struct {
	*pattern.Pattern
	maxBytes int
}

var usualForms = sync.OnceValue(func() map[string]*usualForm {
	const (
		date    = `\d{4}-((0[1-9]|1[0-2])-(0[1-9]|1\d|2[0-8])|(0[13-9]|1[0-2])-(29|30)|(0[13578]|1[02])-31)`
		minutes = `([01]\d|2[0-3]):[0-5]\d`
		clock   = minutes + `:[0-5]\d(\.\d+)?(Z|[+-]` + minutes + `)`
		octet   = `(\d|[1-9]\d|1\d\d|2[0-4]\d|25[0-5])`
		label   = `[[:alnum:]]+(-+[[:alnum:]]+)*`
		host    = label + `(\.` + label + `)*`
		url     = `https?://` + host + `(:\d{1,4})?([/?]([\w.~/?&=+,:@-]|%[[:xdigit:]]{2})*)?(#[\w.~/-]*)?`

		maxLabelBytes = 63
	)
	form := func(expression string, maxBytes int) *usualForm {
		return &usualForm{pattern.New(regexp.MustCompile(`^(` + expression + `)$`)), maxBytes}
	}
	link := form(url, anyCount.most)
	return map[string]*usualForm{
		"date":      form(date, anyCount.most),
		"time":      form(clock, anyCount.most),
		"date-time": form(date+`T`+clock, anyCount.most),
		"uuid":      form(`[[:xdigit:]]{8}(-[[:xdigit:]]{4}){3}-[[:xdigit:]]{12}`, anyCount.most),
		"ipv4":      form(octet+`(\.`+octet+`){3}`, anyCount.most),
		"hostname":  form(host, maxLabelBytes),
		"email":     form(`[\w+-]+(\.[\w+-]+)*@`+host, maxLabelBytes),
		"uri":       link, "uri-reference": link, "iri": link, "iri-reference": link,
	}
})

func compileText(s *jsonschema.Schema) *textRules {
	rules := textRules{length: spanOf(s.MinLength, s.MaxLength), format: s.Format}
	if s.Pattern != nil {
		rules.pattern = compilePattern(s.Pattern)
	}
	if s.Format != nil {
		rules.usual = usualForms()[s.Format.Name]
	}
	if rules == (textRules{length: anyCount}) {
		return nil
	}
	return &rules
}

func compilePattern(expression jsonschema.Regexp) *pattern.Pattern {
	return pattern.New(expression.(*regexp.Regexp))
}

func (r *textRules) allow(text []byte) bool {
	// The length in bytes mostly settles the length in characters.
	if (len(text) > r.length.most || len(text)/utf8.UTFMax < r.length.least) && !r.length.holds(utf8.RuneCount(text)) {
		return false
	}
	if r.pattern != nil && !r.pattern.Match(text) {
		return false
	}
	return r.format == nil || r.usual != nil && len(text) <= r.usual.maxBytes && r.usual.Match(text) ||
		r.format.Validate(string(text)) == nil
}
