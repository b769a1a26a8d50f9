package catalog

import (
	"slices"
	"time"

	"caprun/internal/money"
)

const (
	priceSamples = 101
	downAfter    = 3
)

// Availability is how a capability has been answering.
type Availability string

// The availabilities.
const (
	Healthy Availability = "healthy"
	Unknown Availability = "unknown"
	Down    Availability = "down"
)

// Prices are the latest costs of a capability's runs, under one declared price.
type Prices struct {
	Declared money.Micros   `json:"declared"`
	Costs    []money.Micros `json:"costs"`
	Next     int            `json:"next"`
}

// Add records a cost. Those seen under another declared price no longer count.
func (p *Prices) Add(declared, cost money.Micros) {
	if p.Declared != declared {
		*p = Prices{Declared: declared}
	}
	if len(p.Costs) < priceSamples {
		p.Costs = append(p.Costs, cost)
		return
	}
	p.Costs[p.Next], p.Next = cost, (p.Next+1)%priceSamples
}

// Range summarizes the recorded costs. All three figures are the declared price until something has been billed.
func (p *Prices) Range(declared money.Micros) (least, median, most money.Micros) {
	if p.Declared != declared || len(p.Costs) == 0 {
		return declared, declared, declared
	}
	costs := slices.Sorted(slices.Values(p.Costs))
	last := len(costs) - 1
	return costs[0], (costs[last/2] + costs[(last+1)/2] + 1) / 2, costs[last]
}

// Outcomes summarizes how a capability's calls, or an app's health checks, have gone.
type Outcomes struct {
	Latest   time.Time
	outages  int
	everWell bool
}

// Add records the outcome of one call or check.
func (o *Outcomes) Add(now time.Time, outage bool) {
	o.Latest = now
	if outage {
		o.outages++
	} else {
		o.outages, o.everWell = 0, true
	}
}

// Availability goes by whichever is more recent: the app's health check or the capability's calls. A provider that
// has worked is forgiven a failed call or two, but not a failed check.
func (o Outcomes) Availability(check Outcomes) (Availability, time.Time) {
	switch {
	case check.Latest.After(o.Latest) && check.outages > 0:
		return Down, check.Latest
	case check.Latest.After(o.Latest):
		return Healthy, check.Latest
	case o.Latest.IsZero():
		return Unknown, o.Latest
	case o.outages == 0:
		return Healthy, o.Latest
	case o.outages >= downAfter || check.outages > 0 || !o.everWell && !check.everWell:
		return Down, o.Latest
	}
	return Healthy, o.Latest
}
