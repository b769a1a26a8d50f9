package document

import (
	"regexp"

	"go.yaml.in/yaml/v3"
)

var placeholder = regexp.MustCompile(`\$?\$\{([A-Za-z_][A-Za-z0-9_]*)\}`)

// expandedTag marks a value that came from a variable, and so has whatever type its field wants.
const expandedTag = "!expanded"

// Expand replaces ${NAME} in values, and $${NAME} with a literal ${NAME}. It works on the parsed tree, so a
// variable can hold any text without changing the document's shape, and comments are left alone.
func (d *Document) Expand(lookup func(name string) (string, bool)) error {
	var problems Problems
	var expand func(node *yaml.Node)
	expand = func(node *yaml.Node) {
		for i, child := range node.Content {
			if isKey := node.Kind == yaml.MappingNode && i%2 == 0; !isKey {
				expand(child)
			}
		}
		if node.Kind != yaml.ScalarNode || !placeholder.MatchString(node.Value) {
			return
		}
		node.Tag = expandedTag
		node.Value = placeholder.ReplaceAllStringFunc(node.Value, func(match string) string {
			if match[1] == '$' {
				return match[1:]
			}
			name := match[2 : len(match)-1]
			value, set := lookup(name)
			if !set {
				problems.addAt(node.Line, "", "the environment variable %s is not set", name)
			}
			return value
		})
	}
	expand(d.root)
	return problems.Err()
}
