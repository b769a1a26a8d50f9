package outbound

import (
	"math"
	"net/http"
	"net/mail"
	"strconv"
	"strings"
	"time"
)

// A number of seconds this large is a Unix time, since nobody asks for a wait of 31 years.
const unixTimeFrom = 1e9

// retryAfterHeader gives the seconds that a Retry-After asks for, or nil if it cannot be read.
func retryAfterHeader(header string) *float64 { return retryAfter(header, "") }

// retryAfter measures a time from the answer's Date, if that is given, because the two clocks may differ.
func retryAfter(header, date string) *float64 {
	header = strings.Trim(header, "\" \t")
	if header == "" {
		return nil
	}
	until, isTime := parseTime(header)
	if !isTime {
		first, _, _ := strings.Cut(header, ",") // a proxy may have joined two headers
		seconds, isWait := parseWait(strings.TrimSpace(first))
		switch {
		case !isWait:
			return nil
		case seconds < unixTimeFrom:
			return new(max(0, seconds))
		case seconds < 1000*unixTimeFrom:
			seconds *= 1000
		}
		until = time.UnixMilli(int64(min(seconds, 1e15)))
	}
	now, dated := parseTime(date)
	if !dated {
		now = time.Now()
	}
	return new(max(0, until.Sub(now).Round(time.Millisecond).Seconds()))
}

// parseWait reads 30, 1.5, "30 seconds", 30s and 1m30s.
func parseWait(text string) (seconds float64, ok bool) {
	figure, unit, _ := strings.Cut(strings.ToLower(text), " ")
	if unit != "" && !strings.HasPrefix(unit, "s") {
		return 0, false
	}
	if seconds, err := strconv.ParseFloat(figure, 64); err == nil {
		return seconds, !math.IsNaN(seconds) && !math.IsInf(seconds, 0)
	}
	wait, err := time.ParseDuration(figure)
	return wait.Seconds(), err == nil
}

func parseTime(text string) (time.Time, bool) {
	iso := func(text string) (time.Time, error) { return time.Parse(time.RFC3339, text) }
	for _, parse := range []func(string) (time.Time, error){http.ParseTime, mail.ParseDate, iso} {
		if parsed, err := parse(text); err == nil {
			return parsed, true
		}
	}
	return time.Time{}, false
}
