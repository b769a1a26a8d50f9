package input

import (
	"slices"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"caprun/internal/fault"
	"caprun/internal/rawjson"
)

const (
	maxNameRunes   = 255
	maxLocaleBytes = 35
)

// CheckName bounds text that people give as a label or an id.
func CheckName(field, text string, required bool) error {
	switch {
	case required && strings.TrimSpace(text) == "":
		return fault.Invalid(field, "is required")
	case utf8.RuneCountInString(text) > maxNameRunes:
		return fault.Invalid(field, "is longer than %d characters", maxNameRunes)
	}
	return nil
}

// CheckChoice lets a value be empty, or one of the choices.
func CheckChoice[Choice ~string](name string, value Choice, choices []Choice) error {
	if value != "" && !slices.Contains(choices, value) {
		return fault.Invalid(name, "%.100q is not one of %v", value, choices)
	}
	return nil
}

// IsLocale reports whether the text could be a language tag.
func IsLocale(tag string) bool {
	const characters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"
	return len(tag) >= 2 && len(tag) <= maxLocaleBytes && strings.Trim(tag, characters) == ""
}

// knownZones holds the names that have loaded, of which there are some hundreds.
var knownZones sync.Map

// CheckTimezone takes the name of an IANA time zone.
func CheckTimezone(field, zone string) *fault.Error {
	if _, known := knownZones.Load(zone); known {
		return nil
	}
	// A zone is looked up as a file, and a file has many spellings.
	if zone != "Local" && !strings.Contains(zone, ".") && !strings.Contains(zone, "//") {
		if _, err := time.LoadLocation(zone); err == nil {
			knownZones.Store(zone, nil)
			return nil
		}
	}
	return fault.Invalid(field, "%.100q is not an IANA time zone such as Europe/Berlin", zone)
}

// WrongType refuses a JSON value that is not what was wanted, such as "a string".
func WrongType(field, wanted string, value rawjson.Value) *fault.Error {
	return fault.Invalid(field, "must be %s, not %s", wanted, rawjson.TypeName(value))
}

// NotUTF8 refuses a field whose bytes are not text.
func NotUTF8(field string) *fault.Error {
	return fault.Invalid(rawjson.Path([]string{field}), "is not valid UTF-8")
}

// Repeated refuses a field that was given twice.
func Repeated(field string) *fault.Error {
	return fault.Invalid(rawjson.Path([]string{field}), "this key is repeated")
}
