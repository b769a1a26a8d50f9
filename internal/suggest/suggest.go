// Package suggest finds the name that a person most likely meant.
package suggest

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// maxCompared is how much of a wrong name is compared, since the distance costs the product of the lengths.
const maxCompared = 100

// Nearest returns "; did you mean X?" for the closest of the names, or "" when none is at all alike.
func Nearest(wrong string, names []string) string {
	name, edits := nearest(wrong, names)
	if len(names) == 0 || edits > max(2, len(name)/2, min(len(wrong), maxCompared)/2) {
		return ""
	}
	return Always(wrong, names)
}

// Always suggests the closest of the names, however unlike it is. The list must not be empty.
func Always(wrong string, names []string) string {
	name, _ := nearest(wrong, names)
	return fmt.Sprintf("; did you mean %q?", name)
}

// Typo returns the closest of the names, and reports whether wrong is near enough to be a typo of it.
func Typo(wrong string, names []string) (meant string, isTypo bool) {
	meant, edits := nearest(wrong, names)
	return meant, len(names) > 0 && edits <= min(2, len(meant)/3)
}

func nearest(wrong string, names []string) (best string, fewestEdits int) {
	wrong = strings.ToLower(fmt.Sprintf("%.*s", maxCompared, wrong))
	for i, name := range names {
		edits := levenshtein.ComputeDistance(wrong, strings.ToLower(name))
		if i == 0 || edits < fewestEdits || edits == fewestEdits && name < best {
			best, fewestEdits = name, edits
		}
	}
	return best, fewestEdits
}
