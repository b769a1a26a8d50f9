package bench

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"text/tabwriter"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Report is a whole run.
type Report struct {
	URL         string `json:"url"`
	Users       int    `json:"users"`
	Connections int    `json:"connections"`
	// Rate is zero for a closed loop.
	Rate float64 `json:"rate"`
	// SyncMs is known only of a server that the harness started.
	SyncMs  float64  `json:"sync_ms,omitzero"`
	Results []Result `json:"results"`
}

func newReport(options Options, fixture *Fixture) *Report {
	return &Report{
		URL: fixture.Admin.URL, Users: options.Users, Connections: options.Connections, Rate: options.Rate,
		SyncMs: float64(fixture.SyncTime.Microseconds()) / 1000,
	}
}

func (r *Report) writeJSON(out io.Writer) error {
	text, err := json.Marshal(r, jsontext.WithIndent("  "), json.Deterministic(true))
	if err == nil {
		_, err = fmt.Fprintf(out, "%s\n", text)
	}
	return err
}

func (r *Report) settings() string {
	pace := "closed loop"
	if r.Rate > 0 {
		pace = fmt.Sprintf("%g a second", r.Rate)
	}
	settings := fmt.Sprintf("%d users, %d connections, %s", r.Users, r.Connections, pace)
	if r.SyncMs > 0 {
		settings += fmt.Sprintf("; the disk syncs in %.2f ms", r.SyncMs)
	}
	return settings
}

func (r *Report) writeTable(out io.Writer) error {
	fmt.Fprint(out, "\n", r.settings())
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(table, "\n\nscenario\tok/s\tp50 ms\tp99 ms\tp99.9 ms\tok\t429s\terrors\twrong\t\n")
	for _, result := range r.Results {
		latency := result.LatencyMs
		fmt.Fprintf(table, "%s\t%.0f\t%.2f\t%.2f\t%.2f\t%d\t%d\t%d\t%d\t\n", result.Scenario, result.PerSecond,
			latency.P50, latency.P99, latency.P999, result.Succeeded, result.RateLimited, result.Errors, result.Wrong)
	}
	err := table.Flush()
	for _, result := range r.Results {
		for _, remark := range result.remarks() {
			fmt.Fprintln(out, remark)
		}
	}
	return err
}

// remarks are what a row of the table has no place for.
func (r Result) remarks() (lines []string) {
	for _, kind := range slices.Sorted(maps.Keys(r.ErrorKinds)) {
		lines = append(lines, fmt.Sprintf("%s: %d times %s", r.Scenario, r.ErrorKinds[kind], kind))
	}
	if r.Subscribers > 0 {
		lines = append(lines, fmt.Sprintf("%s: the server's memory grew by %d bytes for each of %d subscribers",
			r.Scenario, r.BytesPerSubscriber, r.Subscribers))
	}
	if r.Unsent > 0 {
		lines = append(lines, fmt.Sprintf("%s: fell behind the rate, and %d operations were never sent", r.Scenario, r.Unsent))
	}
	return lines
}

func (r *Report) verdict() (err error) {
	for _, result := range r.Results {
		err = errors.Join(err, result.verdict())
	}
	return err
}

func (r Result) verdict() error {
	switch {
	case r.Wrong > 0:
		return fmt.Errorf("%s: %d answers were wrong", r.Scenario, r.Wrong)
	case r.Problem != "":
		return fmt.Errorf("%s: %s", r.Scenario, r.Problem)
	case r.Succeeded == 0 && r.Errors > 0:
		return fmt.Errorf("%s: nothing succeeded", r.Scenario)
	}
	return nil
}
