package main

import (
	"fmt"
	"strings"
	"time"

	"caprun/bench/lab/usage"
	"caprun/bench/writeup"
)

const (
	sectionName = "peers"
	// loadLimit is the busy share of the load's core from which it, and not the server, may have set the rate.
	loadLimit = 0.95
)

// goal is a ratio to one peer to aim for: of rates, or of the CPU time for the same work.
type goal struct {
	peer  string
	ratio float64
	ofCPU bool
}

type measured struct{ path, server string }

// results gather every path's figures.
type results struct {
	peers writeup.Table
	chart writeup.Chart
	// more are the tables of the paths that have their own.
	more []*writeup.Table
	// peaks are rates a second.
	peaks    map[measured]float64
	syncTime time.Duration
	began    usage.Core
	// ioMode is what caprun chose for --io auto.
	ioMode string
	failed []string
}

func newResults(o options) *results {
	return &results{
		peers: writeup.Table{
			Caption: fmt.Sprintf("At the peak rate, on one core, with %s connections. ", writeup.Count(o.Connections)) +
				"A ratio above 1 is in caprun's favour, and a pair is caprun's figure and then the peer's.",
			Header: []string{
				"Path", "Peer", "caprun, a second", "Peer, a second", "Ratio", "For CPU time", "Goal",
				"CPU µs each", "Core busy, %", "Load's core, %", "The load limited", "p99 in ms",
			},
		},
		chart: writeup.Chart{
			Title: "caprun's work as a multiple of its peer's", Series: []string{"in the same time", "for the same CPU time"},
			Limit: 2, Format: times,
		},
		began: usage.ReadCore(usage.AllCores),
		peaks: map[measured]float64{},
	}
}

func times(ratio float64) string { return writeup.Figure(ratio) + "x" }

func pair(first, second float64) string {
	return writeup.Figure(first) + " / " + writeup.Figure(second)
}

func percentPair(first, second float64) string {
	return fmt.Sprintf("%.0f / %.0f", 100*first, 100*second)
}

// limitedByLoad names the servers whose rate may be that of the load's core, and not their own.
func limitedByLoad(samples ...sample) string {
	var names []string
	for _, s := range samples {
		if s.loadBusy >= loadLimit {
			names = append(names, s.server)
		}
	}
	return strings.Join(names, ", ")
}

// table gives the table with that caption, so that several paths can add to one.
func (r *results) table(caption string, header ...string) *writeup.Table {
	for _, table := range r.more {
		if table.Caption == caption {
			return table
		}
	}
	table := &writeup.Table{Caption: caption, Header: header}
	r.more = append(r.more, table)
	return table
}

// addComparison takes caprun's sample first.
func (r *results) addComparison(row string, aim goal, samples []sample) {
	ours := samples[0]
	for _, s := range samples {
		r.peaks[measured{row, s.server}] = s.perSecond
	}
	if len(samples) == 1 {
		r.peers.Add(row, "", writeup.Count(ours.perSecond), "", "", "", "", writeup.Figure(ours.cpuMicros),
			writeup.Count(100*ours.busy), writeup.Count(100*ours.loadBusy), limitedByLoad(ours), writeup.Figure(ours.p99Ms))
	}
	for _, peer := range samples[1:] {
		ratio, cpuRatio := ours.perSecond/peer.perSecond, peer.cpuMicros/ours.cpuMicros
		bars, goalText := writeup.Row{Label: row + " · " + peer.server, Values: []float64{ratio, cpuRatio}}, ""
		if aim.peer == peer.server {
			bars.Goal, goalText = aim.ratio, times(aim.ratio)
			if aim.ofCPU {
				goalText += " for CPU"
			}
		}
		r.peers.Add(row, peer.server, writeup.Count(ours.perSecond), writeup.Count(peer.perSecond), times(ratio), times(cpuRatio),
			goalText, pair(ours.cpuMicros, peer.cpuMicros), percentPair(ours.busy, peer.busy),
			percentPair(ours.loadBusy, peer.loadBusy), limitedByLoad(ours, peer), pair(ours.p99Ms, peer.p99Ms))
		r.chart.Rows = append(r.chart.Rows, bars)
	}
}

func (r *results) section(o options) writeup.Section {
	settings := fmt.Sprintf("`make bench-peers` on %s, with a disk that syncs in %.2f ms.\n",
		writeup.Machine(), r.syncTime.Seconds()*1000)
	settings += fmt.Sprintf("Users: %s. Runs for each median: %d, of %v each. CPU time stolen by a host: %.0f%%.",
		writeup.Count(o.Users), o.Rounds, o.Duration, r.began.PercentStolenSince())
	if r.ioMode != "" {
		settings += " `--io auto` chose `" + r.ioMode + "`."
	}
	if len(r.failed) > 0 {
		settings += "\n**Failed: " + strings.Join(r.failed, ", ") + ".**"
	}
	section := writeup.Section{Name: sectionName, Settings: settings, Chart: r.chart}
	for _, table := range append([]*writeup.Table{&r.peers}, r.more...) {
		if len(table.Rows) > 0 {
			section.Tables = append(section.Tables, *table)
		}
	}
	return section
}
