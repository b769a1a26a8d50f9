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
	if name, edits := nearest(wrong, names); len(names) == 0 || edits > max(2, len(name)/2, min(len(wrong), maxCompared)/2) {
		return ""
	}
	return Always(wrong, names)
}

// Always is Nearest however far off the closest is. There must be names.
func Always(wrong string, names []string) string {
	name, _ := nearest(wrong, names)
	return fmt.Sprintf("; did you mean %q?", name)
}

// Typo returns the name that wrong is only a slip of the hand away from, if there is one.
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
