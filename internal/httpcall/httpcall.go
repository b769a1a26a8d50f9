// Package httpcall turns a run's input into the HTTP request that a call capability describes.
package httpcall

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
)

const maxURIBytes = 16 << 10

// Request is the part of a call that comes from its input.
type Request struct {
	// URI is the path and the query.
	URI         string
	Headers     [][2]string
	ContentType string
	Body        []byte
}

// Build places each field of the input once: in the URL, as a parameter, or else in the body. Without a body, as
// for GET and DELETE, the rest goes in the query.
func Build(target *manifest.Target, input rawjson.Value) (Request, *fault.Error) {
	template := target.URI
	bodyByDefault := target.Method != http.MethodGet && target.Method != http.MethodDelete
	hasBody := (bodyByDefault || target.BodyField != "" || target.BodyFormat != "") && target.BodyFormat != "none"
	if hasBody && target.Parameters == nil && target.BodyField == "" && target.BodyFormat == "" &&
		target.Service.Query == nil && !strings.Contains(template, "{") {
		return Request{URI: template, ContentType: "application/json", Body: input}, nil
	}
	b := builder{target: target, query: url.Values{}, rest: []byte("{")}
	b.fillURL(template, input)
	for name, value := range rawjson.Members(input) {
		b.place(string(name), value, hasBody)
	}
	b.finishQuery()
	if hasBody {
		b.finishBody()
	}
	return b.Request, b.failure
}

type builder struct {
	Request
	target  *manifest.Target
	failure *fault.Error
	inURL   []string
	query   url.Values
	// rest is a JSON object of the fields left for the body, without its closing brace. whole is the value of BodyField.
	rest, whole rawjson.Value
}

func (b *builder) refuse(field, reason string) {
	b.failure = cmp.Or(b.failure, fault.Invalid("input."+field, "%s", reason))
}

func (b *builder) fillURL(template string, input rawjson.Value) {
	fill := func(part string, inPath bool) string {
		return manifest.Placeholder.ReplaceAllStringFunc(part, func(match string) string {
			field := match[1 : len(match)-1]
			text := strings.Join(texts(rawjson.Member(input, field)), ",")
			b.inURL = append(b.inURL, field)
			if text == "" {
				b.refuse(field, "is required, since it is part of the URL")
			} else if inPath && hasDotSegment(text) {
				b.refuse(field, `must not be "." or "..", which would lead to another path`)
			}
			if inPath {
				return url.PathEscape(text)
			}
			return url.QueryEscape(text)
		})
	}
	path, query, hasQuery := strings.Cut(template, "?")
	b.URI = fill(path, true)
	if hasQuery {
		b.URI += "?" + fill(query, false)
	}
}

func hasDotSegment(text string) bool {
	return slices.ContainsFunc(strings.Split(text, "/"), func(segment string) bool { return segment == "." || segment == ".." })
}

func (b *builder) place(field string, value rawjson.Value, hasBody bool) {
	place := b.target.Parameters[field]
	switch {
	case slices.Contains(b.inURL, field):
	case place == manifest.InHeader && !rawjson.Absent(value):
		text := strings.Join(texts(value), ",")
		b.Headers = append(b.Headers, [2]string{field, text})
		if !httpguts.ValidHeaderFieldValue(text) {
			b.refuse(field, "is sent as a header, so it must have no line break or control character")
		}
	case place == manifest.InQueryJoined && !rawjson.Absent(value):
		b.query.Add(field, strings.Join(texts(value), ","))
	case place == manifest.InQueryBrackets:
		addToForm(b.query, field, value, true)
	case place == manifest.InQueryFields && value.Kind() == '{':
		for name, member := range rawjson.Members(value) {
			addToForm(b.query, string(name), member, false)
		}
	case place == manifest.InQueryJSON && !rawjson.Absent(value):
		b.query.Add(field, string(value))
	case place != "" || !hasBody:
		b.query[field] = append(b.query[field], texts(value)...)
	case b.target.BodyField == "":
		b.rest = append(append(append(rawjson.AppendString(b.rest, field), ':'), value...), ',')
	case field == b.target.BodyField:
		b.whole = value
	default:
		b.refuse(field, "is not a field that this capability takes")
	}
}

// finishQuery refuses a field that repeats a parameter which the operator has fixed, since a provider may use the last.
func (b *builder) finishQuery() {
	_, fixedText, hasQuery := strings.Cut(b.URI, "?")
	fixed, _ := url.ParseQuery(fixedText) // it skips only the pairs that it cannot read
	for name := range b.query {
		if _, secret := b.target.Service.Query[name]; secret || fixed.Has(name) {
			b.refuse(name, "is set by the capability itself")
		}
	}
	for name, value := range b.target.Service.Query {
		b.query.Set(name, value)
	}
	if encoded := b.query.Encode(); encoded != "" && hasQuery {
		b.URI += "&" + encoded
	} else if encoded != "" {
		b.URI += "?" + encoded
	}
	if len(b.URI) > maxURIBytes {
		b.failure = cmp.Or(b.failure, fault.Invalid("input", "makes a URL of more than %d bytes", maxURIBytes))
	}
}

func (b *builder) finishBody() {
	body := b.whole
	if b.target.BodyField == "" {
		body = rawjson.Value(strings.TrimSuffix(string(b.rest), ",") + "}")
	}
	switch {
	case body == nil:
	case strings.HasSuffix(b.target.BodyFormat, "+json"):
		b.ContentType, b.Body = b.target.BodyFormat, body
	case !strings.HasPrefix(b.target.BodyFormat, "form"):
		b.ContentType, b.Body = "application/json", body
	case body.Kind() != '{':
		b.refuse(b.target.BodyField, "must be an object, since it is sent as a form")
	default:
		form := url.Values{}
		for name, value := range rawjson.Members(body) {
			addToForm(form, string(name), value, b.target.BodyFormat == "formBrackets")
		}
		b.ContentType, b.Body = "application/x-www-form-urlencoded", []byte(form.Encode())
	}
}

// addToForm writes nested values with brackets, as in address[city]. A list of scalars repeats its name, unless numbered.
func addToForm(form url.Values, name string, value rawjson.Value, numbered bool) {
	switch value.Kind() {
	case '{':
		for key, member := range rawjson.Members(value) {
			addToForm(form, name+"["+string(key)+"]", member, numbered)
		}
	case '[':
		index := 0
		for element := range rawjson.Elements(value) {
			if numbered || element.Kind() == '{' {
				addToForm(form, name+"["+strconv.Itoa(index)+"]", element, numbered)
			} else {
				addToForm(form, name, element, numbered)
			}
			index++
		}
	default:
		form[name] = append(form[name], texts(value)...)
	}
}

// texts gives nothing for null, each element of an array, a string's text, and anything else as its JSON.
func texts(value rawjson.Value) (all []string) {
	switch {
	case rawjson.Absent(value):
		return nil
	case value.Kind() == '"':
		return []string{string(rawjson.Text(value))}
	case value.Kind() != '[':
		return []string{string(value)}
	}
	for element := range rawjson.Elements(value) {
		all = append(all, texts(element)...)
	}
	return all
}
