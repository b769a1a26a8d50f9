package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"caprun/bench/lab/openloop"
	"caprun/bench/lab/usage"
	"caprun/bench/writeup"
)

const (
	slowReaders     = 600
	slowReadingTime = 10 * time.Second
	// A slow reader takes slowReadBytes and then pauses, so it needs two minutes for an answer.
	slowReadBytes, slowReadPause = 8 << 10, 200 * time.Millisecond
	// memoryCeiling ends the measurement early, so that a build with no bound does not fill the machine.
	memoryCeiling = 3 << 30
)

var errMemoryCeiling = errors.New("the server's memory passed the ceiling")

// slowReading has one user ask for huge answers on many connections and read them slowly, while another user works.
type slowReading struct{ load workload }

func (s slowReading) measure(ctx context.Context, l *lab) error {
	if l.Users < 2 {
		return errors.New("--users must be at least 2, since one user is served beside the slow one")
	}
	for _, server := range l.builds {
		err := l.auditedIfPaid(ctx, s.load, []contestant{server}, func() error { return l.readSlowly(ctx, server, s.load) })
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *lab) readSlowly(ctx context.Context, server contestant, w workload) error {
	huge := w.requests(server.fixture)
	statuses := &statusCounts{counts: map[int]int64{}}
	reading, stop := context.WithCancel(ctx)
	var readers sync.WaitGroup
	for range slowReaders {
		readers.Go(func() { askAndReadSlowly(reading, server, huge[0], statuses) })
	}
	// The other user wants the same huge answer once a second, and ordinary pages too.
	other := openloop.Loop{
		Address: addressOf(server.url), Connections: 64, Requests: huge[1:2],
		QuietRequests: historyReads.requests(server.fixture)[1:2], QuietRate: 10,
		Watch: func(int) error {
			resident, err := usage.Resident(server.pid)
			if resident > memoryCeiling {
				return errMemoryCeiling
			}
			return err
		},
	}
	results, err := other.Run(ctx, openloop.Phase{Rate: 1, Duration: slowReadingTime})
	stop()
	readers.Wait()
	stoppedEarly := errors.Is(err, errMemoryCeiling)
	if err != nil && !stoppedEarly {
		return err
	}
	peak, err := usage.PeakResident(server.pid)
	if err != nil {
		return err
	}
	caption := fmt.Sprintf("One user reads 4.8 MB answers slowly on %d connections for %v, while another user works. ",
		slowReaders, slowReadingTime) + "The goal is a peak under 1,229 MiB (1.2 GiB)."
	table := l.results.table(caption, "Path", "Peak MiB", "Slow user's answers",
		"Other user's pages", "p99 in ms", "Other user's 4.8 MB answers", "p99 in ms")
	row := w.name + l.buildSuffix(server)
	cells := []string{row, writeup.Count(peak >> 20), statuses.String()}
	l.countRuns(server, w, statuses.counts[http.StatusOK])
	if stoppedEarly {
		table.Add(append(cells, "", "", "", "")...)
		table.Notef("%s: stopped early, at %d GiB.", row, memoryCeiling>>30)
		return nil
	}
	l.countRuns(server, w, results[0].Succeeded)
	for _, c := range []openloop.Counts{results[0].Quiet, results[0].Counts} {
		cells = append(cells, fmt.Sprintf("%d of %d", c.Succeeded, c.Sent), writeup.Figure(c.P99Ms))
		if failure := allSucceeded(c); failure != nil {
			table.Notef("%s, the other user: %v.", row, failure)
		}
	}
	table.Add(cells...)
	return nil
}

// statusCounts has failed connections under status 0.
type statusCounts struct {
	mu     sync.Mutex
	counts map[int]int64
}

func (s *statusCounts) add(status int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counts[status]++
}

func (s *statusCounts) String() string {
	var parts []string
	for _, status := range slices.Sorted(maps.Keys(s.counts)) {
		name := strconv.Itoa(status)
		if status == 0 {
			name = "cut"
		}
		parts = append(parts, writeup.Count(s.counts[status])+" × "+name)
	}
	return strings.Join(parts, ", ")
}

// askAndReadSlowly asks again whenever it has read an answer or a refusal, until ctx ends.
func askAndReadSlowly(ctx context.Context, server contestant, request openloop.Request, statuses *statusCounts) {
	c, err := dial(server)
	if err != nil {
		statuses.add(0)
		return
	}
	context.AfterFunc(ctx, func() { _ = c.Close() })
	// With the usual buffer the kernel would take a whole answer, and the server would not have to hold it.
	err = c.Conn.(*net.TCPConn).SetReadBuffer(64 << 10)
	for err == nil {
		var response *http.Response
		if response, err = c.send(request); err != nil {
			break
		}
		statuses.add(response.StatusCode)
		for err == nil {
			_, err = io.CopyN(io.Discard, response.Body, slowReadBytes)
			time.Sleep(slowReadPause)
		}
		if errors.Is(err, io.EOF) {
			err = response.Body.Close()
		}
	}
	if ctx.Err() == nil {
		statuses.add(0)
	}
}
