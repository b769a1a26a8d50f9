package importer

import (
	"slices"

	"caprun/internal/rawjson"
)

// These keywords apply other schemas to the same value.
var (
	alternatives = []string{"anyOf", "oneOf"}
	conjunctions = []string{"allOf", "not", "if", "then", "else"}
)

// leadsBack reports whether a schema reaches itself through these keywords alone, as when a Pet is one of Cat and Dog,
// and a Cat is all of Pet and more. No validator can finish that, unlike a cycle that goes down into a field.
func (r *resolver) leadsBack(ref string, keywords []string) bool {
	start, _ := r.find(ref) // a reference that leads nowhere has no members
	seen := map[string]bool{}
	for queue := []rawjson.Value{start}; len(queue) > 0; queue = queue[1:] {
		for keyword, argument := range members(queue[0]) {
			switch {
			case string(keyword) == "$ref" && argument.Kind() == '"':
				if next := string(rawjson.Text(argument)); next == ref {
					return true
				} else if !seen[next] {
					target, _ := r.find(next)
					seen[next], queue = true, append(queue, target)
				}
			case !slices.Contains(keywords, string(keyword)):
			case argument.Kind() == '[':
				queue = slices.AppendSeq(queue, rawjson.Elements(argument))
			default:
				queue = append(queue, argument)
			}
		}
	}
	return false
}
