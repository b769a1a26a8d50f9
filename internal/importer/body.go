package importer

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"caprun/internal/rawjson"
)

const formMediaType = "application/x-www-form-urlencoded"

func (c *call) addBody(raw rawjson.Value) error {
	var body requestBody
	if raw != nil {
		if err := c.decode(raw, &body); err != nil {
			return fmt.Errorf("its body cannot be read: %w", err)
		}
	}
	offered := slices.Sorted(maps.Keys(body.Content))
	bodiless := c.Method == http.MethodGet || c.Method == http.MethodDelete
	mediaType, format := chooseFormat(offered)
	switch {
	case format == "" && len(offered) > 0 && (body.Required || !bodiless):
		return fmt.Errorf("its body is %s, and a call sends only JSON or a form", strings.Join(offered, " or "))
	case format == "" && len(offered) > 0:
		c.note(c.subject, "its optional %s body is left out", strings.Join(offered, " or "))
	case format == "" && !bodiless:
		c.BodyFormat = "none"
	case format != "":
		if format == "form" {
			format = c.formFormat(body.Content[mediaType].Encoding)
		}
		if format != "json" || bodiless {
			c.BodyFormat = format
		}
		c.placeBody(body.Content[mediaType].Schema, body.Required)
	}
	return nil
}

func (c *call) formFormat(encodings map[string]encoding) string {
	format := "form"
	for _, field := range slices.Sorted(maps.Keys(encodings)) {
		if encodings[field].Style == "deepObject" {
			format = "formBrackets"
		} else if !encodings[field].explodes() {
			c.note(c.subject, "a list in its form field %s is sent as a repeated field, not joined", field)
		}
	}
	return format
}

func chooseFormat(offered []string) (mediaType, format string) {
	for _, wanted := range []string{"application/json", "+json", formMediaType, "*/*"} {
		for _, mediaType := range offered {
			if bare, _, _ := strings.Cut(mediaType, ";"); strings.HasSuffix(bare, wanted) {
				formats := map[string]string{"application/json": "json", "+json": bare, formMediaType: "form", "*/*": "json"}
				return mediaType, formats[wanted]
			}
		}
	}
	return "", ""
}

// plainKeywords are all that an object's schema may have, if its fields are to be merged into the input's.
var plainKeywords = []string{"type", "required", "properties", "additionalProperties", "title", "description"}

// placeBody adds the fields of a plain object to the input. Any other body becomes a single field of the input.
func (c *call) placeBody(described rawjson.Value, required bool) {
	if resolved, err := c.resolve(described); err == nil {
		described = resolved
	}
	described = c.convert(described)
	var fields inputSchema
	err := rawjson.Unmarshal(described, &fields)
	plain := err == nil && (fields.Type == "object" || fields.Type == "" && fields.Properties != nil)
	for keyword := range members(described) {
		plain = plain && slices.Contains(plainKeywords, string(keyword))
	}
	for name := range fields.Properties {
		plain = plain && c.input.Properties[name] == nil
	}
	if plain {
		maps.Copy(c.input.Properties, fields.Properties)
		c.input.Required = slices.Compact(slices.Sorted(slices.Values(append(c.input.Required, fields.Required...))))
		c.input.Additional = fields.Additional
		return
	}
	c.BodyField = "body"
	for c.input.Properties[c.BodyField] != nil {
		c.BodyField += "_"
	}
	c.input.Properties[c.BodyField] = described
	if required {
		c.input.Required = append(c.input.Required, c.BodyField)
	}
}
