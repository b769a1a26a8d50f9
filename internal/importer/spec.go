package importer

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"

	"caprun/internal/rawjson"
)

// These are the parts of OpenAPI that an import reads. What may be a reference stays raw until it is resolved.

type root struct {
	OpenAPI rawjson.Value `json:"openapi"`
	Swagger rawjson.Value `json:"swagger"`
	Info    struct {
		Title words `json:"title"`
	} `json:"info"`
	Servers    []server      `json:"servers"`
	Security   []requirement `json:"security"`
	Paths      rawjson.Value `json:"paths"`
	Webhooks   rawjson.Value `json:"webhooks"`
	Components struct {
		SecuritySchemes map[string]rawjson.Value `json:"securitySchemes"`
	} `json:"components"`
}

// words is text that YAML may have read as a number.
type words string

// UnmarshalJSON implements json.Unmarshaler.
func (w *words) UnmarshalJSON(text []byte) error {
	if text[0] == '"' {
		*w = words(rawjson.Text(text))
	} else if !rawjson.Absent(text) {
		*w = words(text)
	}
	return nil
}

type server struct {
	URL       string `json:"url"`
	Variables map[string]struct {
		Default words `json:"default"`
	} `json:"variables"`
}

// requirement names security schemes that are all needed at once.
type requirement map[string]rawjson.Value

// operation is also a path item, which has its parameters and servers.
type operation struct {
	ID          words           `json:"operationId"`
	Summary     words           `json:"summary"`
	Description words           `json:"description"`
	Parameters  []rawjson.Value `json:"parameters"`
	RequestBody rawjson.Value   `json:"requestBody"`
	Callbacks   rawjson.Value   `json:"callbacks"`
	Security    []requirement   `json:"security"`
	Servers     []server        `json:"servers"`
}

type media struct {
	Schema   rawjson.Value       `json:"schema"`
	Encoding map[string]encoding `json:"encoding"`
}

// encoding is how a parameter, or a field of a form, is written.
type encoding struct {
	Style   string `json:"style"`
	Explode *bool  `json:"explode"`
}

func (e encoding) explodes() bool {
	if e.Explode != nil {
		return *e.Explode
	}
	return e.Style == "" || e.Style == "form"
}

type parameter struct {
	encoding
	Name        words            `json:"name"`
	In          string           `json:"in"`
	Description words            `json:"description"`
	Required    bool             `json:"required"`
	Schema      rawjson.Value    `json:"schema"`
	Content     map[string]media `json:"content"`
}

type requestBody struct {
	Required bool             `json:"required"`
	Content  map[string]media `json:"content"`
}

type securityScheme struct {
	Type   string `json:"type"`
	Scheme string `json:"scheme"`
	Name   string `json:"name"`
	In     string `json:"in"`
}

// resolver follows references within one document.
type resolver struct {
	document rawjson.Value
	// children indexes each object or array that a reference has led through, so a large file is scanned once.
	children map[string]map[string]rawjson.Value
}

func (r *resolver) find(ref string) (rawjson.Value, error) {
	pointer, local := strings.CutPrefix(ref, "#/")
	if !local {
		return nil, fmt.Errorf(
			"the reference %q is not a pointer into this file; bundle the description into one file first", ref)
	}
	at, value := "", r.document
	for step := range strings.SplitSeq(pointer, "/") {
		if r.children[at] == nil {
			r.children[at] = childrenOf(value)
		}
		name, _ := url.PathUnescape(step)
		value = r.children[at][strings.NewReplacer("~1", "/", "~0", "~").Replace(name)]
		if value == nil {
			return nil, fmt.Errorf("the reference %q leads nowhere", ref)
		}
		at += "/" + step
	}
	return value, nil
}

func childrenOf(value rawjson.Value) map[string]rawjson.Value {
	children := map[string]rawjson.Value{}
	switch value.Kind() {
	case '{':
		for name, child := range rawjson.Members(value) {
			children[string(name)] = child
		}
	case '[':
		for i, child := range slices.Collect(rawjson.Elements(value)) {
			children[strconv.Itoa(i)] = child
		}
	default:
	}
	return children
}

// resolve follows a chain of references to what is not one.
func (r *resolver) resolve(value rawjson.Value) (_ rawjson.Value, err error) {
	const maxHops = 32
	for range maxHops {
		ref := member(value, "$ref")
		if ref.Kind() != '"' {
			return value, nil
		}
		if value, err = r.find(string(rawjson.Text(ref))); err != nil {
			return nil, err
		}
	}
	return nil, errors.New("its references go round in a circle")
}

func (r *resolver) decode(value rawjson.Value, into any) error {
	value, err := r.resolve(value)
	if err != nil {
		return err
	}
	if mismatch, ok := errors.AsType[*json.SemanticError](rawjson.Unmarshal(value, into)); ok {
		field := cmp.Or(strings.TrimPrefix(string(mismatch.JSONPointer), "/"), "it")
		return fmt.Errorf("%s is not of the type that OpenAPI requires", field)
	}
	return nil
}

// member is rawjson.Member for a value that may not be an object.
func member(value rawjson.Value, name string) rawjson.Value {
	if value.Kind() != '{' {
		return nil
	}
	return rawjson.Member(value, name)
}

func members(value rawjson.Value) iter.Seq2[[]byte, rawjson.Value] {
	if value.Kind() != '{' {
		value = rawjson.Value("{}")
	}
	return rawjson.Members(value)
}
