package edge

import (
	"cmp"
	"strconv"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // zones are checked the same on a machine that has no zone files
	"unicode/utf8"

	"github.com/valyala/fasthttp"

	"caprun/internal/codec"
	"caprun/internal/fault"
	"caprun/internal/manifest"
)

const (
	maxWaitSeconds         = 300
	maxLocaleBytes         = 35
	maxIdempotencyKeyBytes = 255
)

// locale is the language that Accept-Language weighs highest, or "" if it names none.
func (x *exchange) locale() (best string) {
	header := x.header(fasthttp.HeaderAcceptLanguage)
	if len(header) == 0 {
		return ""
	}
	bestWeight := 0.0
	for offer := range strings.SplitSeq(string(header), ",") {
		if tag, weight := codec.Weighted(offer); weight > bestWeight && isLocale(tag) {
			best, bestWeight = tag, weight
		}
	}
	return strings.Clone(best) // a snapshot may keep it, and should not keep the whole header
}

func isLocale(tag string) bool {
	const characters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"
	return len(tag) >= 2 && len(tag) <= maxLocaleBytes && strings.Trim(tag, characters) == ""
}

func (x *exchange) timezone() (string, *fault.Error) {
	zone := string(x.header("X-Timezone"))
	if zone == "" {
		return "", nil
	}
	return zone, checkTimezone("X-Timezone", zone)
}

// knownZones holds the names that have loaded, of which there are some hundreds.
var knownZones sync.Map

func checkTimezone(field, zone string) *fault.Error {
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

// wait reads Prefer: wait=SECONDS. As RFC 7240 asks, a preference that cannot be read is ignored.
func (x *exchange) wait(fallback time.Duration) time.Duration {
	header := x.header("Prefer")
	if len(header) == 0 {
		return fallback
	}
	for preference := range strings.FieldsFuncSeq(string(header), func(r rune) bool { return r == ',' || r == ';' }) {
		name, value, _ := strings.Cut(preference, "=")
		seconds, err := strconv.ParseFloat(strings.Trim(value, `" `), 64)
		if strings.EqualFold(strings.TrimSpace(name), "wait") && err == nil && seconds >= 0 {
			return manifest.Seconds(min(seconds, maxWaitSeconds)).Duration()
		}
	}
	return fallback
}

func (x *exchange) idempotencyKey() (string, *fault.Error) {
	const field = "Idempotency-Key"
	standard, own := string(x.header(field)), string(x.header("X-Aiffinity-Idempotency-Key"))
	switch key := cmp.Or(standard, own); {
	case own != "" && own != key:
		return "", fault.Invalid(field, "differs from X-Aiffinity-Idempotency-Key; send one of them")
	case !utf8.ValidString(key):
		return "", notUTF8(field)
	case len(key) > maxIdempotencyKeyBytes:
		return "", fault.Invalid(field, "is longer than %d bytes", maxIdempotencyKeyBytes)
	default:
		return key, nil
	}
}
