package importer

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"caprun/internal/document"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
	"caprun/internal/schema"
)

// call is one operation on its way to being a capability.
type call struct {
	*importer
	manifest.Capability
	subject string
	input   inputSchema
	// refs are the schemas that the input refers to.
	refs []string
	// keys are the security schemes that its parameters repeat.
	keys []string
	// looping is set for a schema whose alternatives lead back to itself.
	looping bool
}

type inputSchema struct {
	Type       string                   `json:"type"`
	Required   []string                 `json:"required,omitempty"`
	Properties map[string]rawjson.Value `json:"properties,omitempty"`
	Additional rawjson.Value            `json:"additionalProperties,omitzero"`
	Defs       map[string]rawjson.Value `json:"$defs,omitempty"`
}

func (c *call) describeInput(parameters []rawjson.Value, body rawjson.Value) error {
	c.input = inputSchema{Type: "object", Properties: map[string]rawjson.Value{}, Additional: rawjson.Value("false")}
	// An operation's parameter replaces its path's of the same name and place.
	declared := map[string]parameter{}
	for _, raw := range parameters {
		var p parameter
		if err := c.decode(raw, &p); err != nil {
			return fmt.Errorf("a parameter cannot be read: %w", err)
		}
		declared[p.In+" "+string(p.Name)] = p
	}
	for _, match := range manifest.Placeholder.FindAllStringSubmatch(c.URL, -1) {
		p := declared["path "+match[1]]
		p.Name, p.In, p.Required = words(match[1]), "path", true
		declared["path "+match[1]] = p
	}
	for _, key := range slices.Sorted(maps.Keys(declared)) {
		p := declared[key]
		if err := c.addParameter(&p); err != nil && p.Required {
			return fmt.Errorf("its required parameter %s %w", p.Name, err)
		} else if err != nil {
			c.note(c.subject, "its optional parameter %s is left out: it %v", p.Name, err)
		}
	}
	if err := c.addBody(body); err != nil {
		return err
	}
	c.input.Defs = c.definitions()
	c.InputSchema = rawjson.MustMarshal(c.input)
	return nil
}

func (c *call) addParameter(p *parameter) error {
	name, described := string(p.Name), p.Schema
	if scheme := c.keySchemeOf(p); scheme != "" {
		c.keys = append(c.keys, scheme)
		return nil
	}
	reserved := !manifest.CallerMaySet(name) || strings.EqualFold(name, "Accept")
	if p.In == "header" && httpguts.ValidHeaderFieldName(name) && reserved {
		c.note("header "+http.CanonicalHeaderKey(name),
			"not taken from the input, since it comes from caprun or from the app's headers")
		return nil
	}
	place, err := c.placeOf(p)
	if err != nil {
		return err
	}
	if c.input.Properties[name] != nil {
		return errors.New("has the same name as another")
	}
	for _, content := range p.Content {
		described = content.Schema
	}
	described = c.convert(described)
	if p.Description != "" && described.Kind() == '{' {
		description := fmt.Sprintf("%.*s", maxDescriptionRunes, p.Description)
		described = rawjson.WithMember(described, "description", rawjson.AppendString(nil, description))
	}
	c.input.Properties[name] = described
	if p.Required {
		c.input.Required = append(c.input.Required, name)
	}
	if place != "" {
		if c.Parameters == nil {
			c.Parameters = map[string]string{}
		}
		c.Parameters[name] = place
	}
	return nil
}

// placeOf returns a parameter's place in the manifest's terms, or "" for one in the path.
func (c *call) placeOf(p *parameter) (string, error) {
	isObject := c.describesObject(p.Schema)
	style := cmp.Or(p.Style, map[string]string{"query": "form"}[p.In], "simple")
	switch {
	case p.In == "cookie":
		return "", errors.New("is a cookie")
	case p.In == "query" && isJSON(p.Content):
		return manifest.InQueryJSON, nil
	case p.In == "query" && style == "deepObject":
		return manifest.InQueryBrackets, nil
	case p.In == "query" && p.explodes() && isObject:
		return manifest.InQueryFields, nil
	case p.In == "query" && p.explodes():
		return manifest.InQuery, nil
	case style != "form" && style != "simple":
		return "", fmt.Errorf("has the style %s", style)
	case isObject:
		return "", fmt.Errorf("is an object in the style %s", style)
	case p.In == "query":
		return manifest.InQueryJoined, nil
	case p.In == "header" && manifest.CallerMaySet(string(p.Name)):
		return manifest.InHeader, nil
	case p.In == "path" && strings.Contains(c.URL, "{"+string(p.Name)+"}"):
		return "", nil
	}
	return "", fmt.Errorf("is said to be in %q, and has no place there", p.In)
}

func (c *call) describesObject(described rawjson.Value) bool {
	resolved, _ := c.resolve(described) // convert reports a reference that cannot be resolved
	return bytes.Contains(member(resolved, "type"), []byte(`"object"`)) || member(resolved, "properties") != nil
}

func isJSON(content map[string]media) bool {
	_, format := chooseFormat(slices.Collect(maps.Keys(content)))
	return strings.HasSuffix(format, "json")
}

// check makes sure that the manifest will be accepted, and loosens a schema that is not valid.
func (c *call) check() error {
	if _, err := schema.Compile(c.InputSchema); err != nil {
		c.note(c.subject, "only the names in its input are checked, since its schema %v", err)
		for name := range c.input.Properties {
			c.input.Properties[name] = rawjson.Value("{}")
		}
		c.input.Defs, c.input.Additional = nil, nil
		c.InputSchema = rawjson.MustMarshal(c.input)
	}
	alone := c.Capability
	alone.InputSchema = nil
	trial := manifest.Manifest{Apps: []manifest.App{{ID: "app", Capabilities: []manifest.Capability{alone}}}}
	_, err := manifest.Parse(rawjson.MustMarshal(trial), nil)
	if problems, invalid := errors.AsType[document.Problems](err); invalid {
		return fmt.Errorf("its %s %s", problems[0].Path[strings.LastIndexByte(problems[0].Path, '.')+1:], problems[0].Message)
	}
	return err
}
