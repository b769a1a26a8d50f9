package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"caprun/bench/writeup"
)

const sectionName = "peers"

// goals are ratios to aim for, by peer.
type goals map[string]float64

type measured struct{ path, server string }

// results gather every path's figures.
type results struct {
	peers writeup.Table
	chart writeup.Chart
	// more are the tables of the paths that have their own.
	more []writeup.Table
	// peaks are rates a second.
	peaks    map[measured]float64
	syncTime time.Duration
	began    machineTicks
	failed   []string
}

func newResults(o options) *results {
	return &results{
		peers: writeup.Table{
			Caption: fmt.Sprintf("At the peak rate, on one core, with %s connections. A ratio above 1 is in caprun's favour, and a pair is caprun's figure and then the peer's.", writeup.Count(o.Connections)),
			Header:  []string{"Path", "Peer", "caprun, a second", "Peer, a second", "Ratio", "For CPU time", "Goal", "CPU µs each", "Core busy, %", "p99 in ms"},
		},
		chart: writeup.Chart{Title: "caprun's work as a multiple of its peer's", Series: []string{"in the same time", "for the same CPU time"}, Limit: 2, Format: times},
		began: readMachineTicks(),
		peaks: map[measured]float64{},
	}
}

func times(ratio float64) string { return writeup.Figure(ratio) + "x" }

func pair(first, second float64) string {
	return writeup.Figure(first) + " / " + writeup.Figure(second)
}

func busyPair(first, second sample) string {
	return fmt.Sprintf("%.0f / %.0f", 100*first.busy, 100*second.busy)
}

// addComparison takes caprun's sample first.
func (r *results) addComparison(path string, aims goals, samples []sample) {
	ours := samples[0]
	for _, s := range samples {
		r.peaks[measured{path, s.server}] = s.perSecond
	}
	if len(samples) == 1 {
		r.peers.Add(path, "", writeup.Count(ours.perSecond), "", "", "", "", writeup.Figure(ours.cpuMicros), writeup.Count(100*ours.busy), writeup.Figure(ours.p99Ms))
	}
	for _, peer := range samples[1:] {
		ratio, cpuRatio, goal := ours.perSecond/peer.perSecond, peer.cpuMicros/ours.cpuMicros, ""
		if aims[peer.server] > 0 {
			goal = times(aims[peer.server])
		}
		r.peers.Add(path, peer.server, writeup.Count(ours.perSecond), writeup.Count(peer.perSecond), times(ratio), times(cpuRatio), goal,
			pair(ours.cpuMicros, peer.cpuMicros), busyPair(ours, peer), pair(ours.p99Ms, peer.p99Ms))
		r.chart.Rows = append(r.chart.Rows, writeup.Row{Label: path + " · " + peer.server, Values: []float64{ratio, cpuRatio}, Goal: aims[peer.server]})
	}
}

func (r *results) section(o options) writeup.Section {
	settings := fmt.Sprintf("`make bench-peers` on %s, with a disk that syncs in %.2f ms.\nUsers: %s. Runs for each median: %d, of %v each. CPU time stolen by a host: %.0f%%.",
		writeup.Machine(), r.syncTime.Seconds()*1000, writeup.Count(o.Users), o.Rounds, o.Duration, r.began.percentStolenSince())
	if len(r.failed) > 0 {
		settings += "\n**Failed: " + strings.Join(r.failed, ", ") + ".**"
	}
	tables := slices.DeleteFunc(append([]writeup.Table{r.peers}, r.more...), func(t writeup.Table) bool { return len(t.Rows) == 0 })
	return writeup.Section{Name: sectionName, Settings: settings, Chart: r.chart, Tables: tables}
}
