// Package suggest finds the name that a person most likely meant.
package suggest

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Nearest returns "; did you mean X?" for the closest of the names, or "" when there are none.
func Nearest(wrong string, names []string) string {
	if len(names) == 0 {
		return ""
	}
	name, _ := nearest(wrong, names)
	return fmt.Sprintf("; did you mean %q?", name)
}

// Typo returns the name that wrong is only a slip of the hand away from, if there is one.
func Typo(wrong string, names []string) (meant string, isTypo bool) {
	meant, edits := nearest(wrong, names)
	return meant, len(names) > 0 && edits <= min(2, len(meant)/3)
}

func nearest(wrong string, names []string) (best string, fewestEdits int) {
	wrong = strings.ToLower(fmt.Sprintf("%.100s", wrong)) // the distance costs the product of the lengths
	for i, name := range names {
		edits := levenshtein.ComputeDistance(wrong, strings.ToLower(name))
		if i == 0 || edits < fewestEdits || edits == fewestEdits && name < best {
			best, fewestEdits = name, edits
		}
	}
	return best, fewestEdits
}
