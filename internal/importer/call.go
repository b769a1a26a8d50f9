package importer

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"caprun/internal/document"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
	"caprun/internal/schema"
)

const formMediaType = "application/x-www-form-urlencoded"

// call is one operation on its way to being a capability.
type call struct {
	*importer
	manifest.Capability
	subject string
	input   inputSchema
	// refs are the schemas that the input refers to.
	refs []string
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
	// OpenAPI says that these three are not parameters.
	if p.In == "header" && slices.Contains([]string{"Accept", "Content-Type", "Authorization"}, http.CanonicalHeaderKey(name)) {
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
		described = rawjson.WithMember(described, "description", rawjson.AppendString(nil, fmt.Sprintf("%.*s", maxDescriptionRunes, p.Description)))
	}
	if c.input.Properties[name] = described; p.Required {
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

// placeOf is empty for a parameter in the path.
func (c *call) placeOf(p *parameter) (string, error) {
	resolved, _ := c.resolve(p.Schema) // convert reports one that cannot be
	isObject, explodes := string(member(resolved, "type")) == `"object"`, p.Explode == nil || *p.Explode
	switch style := cmp.Or(p.Style, map[string]string{"query": "form"}[p.In], "simple"); {
	case p.In == "query" && style == "deepObject":
		return manifest.InQueryBrackets, nil
	case p.In == "cookie":
		return "", errors.New("is a cookie")
	case style != "form" && style != "simple":
		return "", fmt.Errorf("has the style %s", style)
	case isObject:
		return "", fmt.Errorf("is an object in the style %s", style)
	case p.In == "query" && explodes:
		return manifest.InQuery, nil
	case p.In == "query":
		return manifest.InQueryJoined, nil
	case p.In == "header" && manifest.CallerMaySet(string(p.Name)):
		return manifest.InHeader, nil
	case p.In == "header":
		return "", errors.New("is a header that caprun sets itself")
	case p.In == "path" && strings.Contains(c.URL, "{"+string(p.Name)+"}"):
		return "", nil
	}
	return "", fmt.Errorf("is said to be in %q, and has no place there", p.In)
}

func (c *call) addBody(raw rawjson.Value) error {
	var body requestBody
	if raw != nil {
		if err := c.decode(raw, &body); err != nil {
			return fmt.Errorf("its body cannot be read: %w", err)
		}
	}
	offered, bodiless := slices.Sorted(maps.Keys(body.Content)), c.Method == http.MethodGet || c.Method == http.MethodDelete
	mediaType, format := chooseFormat(offered)
	switch {
	case format == "" && len(offered) > 0 && (body.Required || !bodiless):
		return fmt.Errorf("its body is %s, and a call sends only JSON or a form", strings.Join(offered, " or "))
	case format == "" && len(offered) > 0:
		c.note(c.subject, "its optional %s body is left out", strings.Join(offered, " or "))
	case format == "" && !bodiless:
		c.BodyFormat = "none"
	case format != "":
		if format != "json" || bodiless {
			c.BodyFormat = format
		}
		c.placeBody(body.Content[mediaType].Schema, body.Required)
	}
	return nil
}

func chooseFormat(offered []string) (mediaType, format string) {
	for _, wanted := range []string{"application/json", "+json", formMediaType, "*/*"} {
		for _, mediaType := range offered {
			if bare, _, _ := strings.Cut(mediaType, ";"); strings.HasSuffix(bare, wanted) {
				return mediaType, map[string]string{"application/json": "json", "+json": bare, formMediaType: "form", "*/*": "json"}[wanted]
			}
		}
	}
	return "", ""
}

// placeBody makes a plain object's fields those of the input, and anything else one field of it.
func (c *call) placeBody(described rawjson.Value, required bool) {
	if resolved, err := c.resolve(described); err == nil {
		described = resolved
	}
	described = c.convert(described)
	var fields inputSchema
	plain := rawjson.Unmarshal(described, &fields) == nil && (fields.Type == "object" || fields.Type == "" && fields.Properties != nil)
	for keyword := range members(described) {
		plain = plain && slices.Contains([]string{"type", "required", "properties", "additionalProperties", "title", "description"}, string(keyword))
	}
	for name := range fields.Properties {
		plain = plain && c.input.Properties[name] == nil
	}
	if plain {
		maps.Copy(c.input.Properties, fields.Properties)
		c.input.Required, c.input.Additional = slices.Compact(slices.Sorted(slices.Values(append(c.input.Required, fields.Required...)))), fields.Additional
		return
	}
	for c.BodyField = "body"; c.input.Properties[c.BodyField] != nil; {
		c.BodyField += "_"
	}
	if c.input.Properties[c.BodyField] = described; required {
		c.input.Required = append(c.input.Required, c.BodyField)
	}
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
	_, err := manifest.Parse(rawjson.MustMarshal(manifest.Manifest{Apps: []manifest.App{{ID: "app", Capabilities: []manifest.Capability{alone}}}}), nil)
	if problems, invalid := errors.AsType[document.Problems](err); invalid {
		return fmt.Errorf("its %s %s", problems[0].Path[strings.LastIndexByte(problems[0].Path, '.')+1:], problems[0].Message)
	}
	return err
}
