package bench

import (
	"fmt"

	"caprun/bench/writeup"
)

const sectionName = "bench"

// writePage leaves the server's address out, since a page is for passing on.
func (r *Report) writePage(options Options) error {
	machine := "The server and the load shared " + writeup.Machine()
	if options.Server.URL != "" {
		machine = "The server was already running, and the load came from " + writeup.Machine()
	}
	chart := writeup.Chart{Title: "Successes a second", Limit: r.fastestOfRequests(), Format: writeup.Count[float64]}
	table := writeup.Table{
		Caption: fmt.Sprintf("Each scenario ran once, for %v.", options.Duration),
		Header:  []string{"Scenario", "A second", "p50 in ms", "p99 in ms", "p99.9 in ms", "Successes", "429s", "Errors", "Wrong"},
	}
	for _, result := range r.Results {
		latency := result.LatencyMs
		chart.Rows = append(chart.Rows, writeup.Row{Label: result.Scenario, Values: []float64{result.PerSecond}})
		table.Add("`"+result.Scenario+"`", writeup.Count(result.PerSecond),
			writeup.Figure(latency.P50), writeup.Figure(latency.P99), writeup.Figure(latency.P999),
			writeup.Count(result.Succeeded), writeup.Count(result.RateLimited),
			writeup.Count(result.Errors), writeup.Count(result.Wrong))
		table.Notes = append(table.Notes, result.remarks()...)
		if result.Problem != "" {
			table.Notef("%s: %s", result.Scenario, result.Problem)
		}
	}
	settings := fmt.Sprintf("`caprun bench`: %s.\n%s.", r.settings(), machine)
	section := writeup.Section{Name: sectionName, Settings: settings, Chart: chart, Tables: []writeup.Table{table}}
	return section.Write(options.Report)
}

// fastestOfRequests leaves out deliveries to subscribers, which are many times as fast as any request.
func (r *Report) fastestOfRequests() (perSecond float64) {
	for _, result := range r.Results {
		if result.Subscribers == 0 {
			perSecond = max(perSecond, result.PerSecond)
		}
	}
	return perSecond
}
