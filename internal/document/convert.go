package document

import (
	"bytes"
	"errors"

	"go.yaml.in/yaml/v3"

	"caprun/internal/rawjson"
)

// JSON converts the whole document, and lists what it had to mend on the way: of a repeated key the first counts, and
// a number that JSON cannot hold becomes text. It is lenient because it reads files that the user did not write.
func (d *Document) JSON() (value rawjson.Value, mended Problems, err error) {
	decoding := d.decoder()
	value = decoding.appendJSON(nil, d.root, "", 0)
	if decoding.budgetBytes < 0 {
		return nil, nil, decoding.problems
	}
	return value, decoding.problems, nil
}

// YAML writes a JSON value for a person to read and edit.
func YAML(value rawjson.Value) ([]byte, error) {
	root, err := parseJSON(value)
	if err != nil {
		return nil, err
	}
	restyle(root)
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	err = errors.Join(encoder.Encode(root), encoder.Close())
	return out.Bytes(), err
}

// restyle puts a short collection of scalars on one line.
func restyle(node *yaml.Node) {
	const maxFlowBytes = 80
	node.Style = 0
	if node.Tag == "!!float" {
		node.Tag = "" // else a whole number would be written with its tag
	}
	size := 0
	for _, child := range node.Content {
		restyle(child)
		if child.Kind != yaml.ScalarNode {
			size = maxFlowBytes
		}
		size += len(child.Value) + 2
	}
	if node.Kind != yaml.ScalarNode && size < maxFlowBytes {
		node.Style = yaml.FlowStyle
	} else if node.Value == "<<" {
		node.Style = yaml.DoubleQuotedStyle
	}
}

// Escape keeps Expand from replacing anything in the text.
func Escape(text []byte) []byte { return placeholder.ReplaceAll(text, []byte("$$$0")) }
