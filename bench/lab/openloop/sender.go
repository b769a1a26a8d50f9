package openloop

import "time"

// maxBurst keeps a sender that is behind from leaving its answers unread.
const maxBurst = 64

// sender is a series of requests, with its own connections and figures.
type sender struct {
	network     *network
	requests    []encoded
	turn        int
	connections int
	// idle is a stack, so that a light load keeps to few connections.
	idle []*connection
	// tallies has one for each phase so far, and current is the last of them.
	tallies []*tally
	current *tally
	start   time.Time
	rate    float64
}

// call is a request that waits for its answer.
type call struct {
	*encoded
	due time.Time
	// tally is that of the phase in which it was due.
	tally *tally
}

// newSender opens no connections for no requests, and then never sends.
func newSender(n *network, requests []Request, connections int) (*sender, error) {
	s := &sender{network: n}
	for _, request := range requests {
		s.requests = append(s.requests, encoded{request.Encode(n.address.String()), []byte(request.Echo)})
	}
	for len(requests) > 0 && s.connections < connections {
		c := &connection{sender: s}
		if err := n.connect(c, true); err != nil {
			return nil, err
		}
		s.idle = append(s.idle, c)
		s.connections++
	}
	return s, nil
}

func (s *sender) beginPhase(start time.Time, rate float64) {
	s.start, s.rate, s.current = start, rate, newTally()
	s.tallies = append(s.tallies, s.current)
}

func (s *sender) waiting() int { return s.connections - len(s.idle) }

// sendDue says whether more could be sent at once.
func (s *sender) sendDue(now time.Time) (behind bool) {
	for range maxBurst {
		due := now
		if s.rate > 0 {
			due = s.start.Add(time.Duration(float64(s.current.sent) / s.rate * float64(time.Second)))
		}
		if due.After(now) || len(s.idle) == 0 {
			return false
		}
		c := s.idle[len(s.idle)-1]
		s.idle = s.idle[:len(s.idle)-1]
		c.call = call{&s.requests[s.turn%len(s.requests)], due, s.current}
		s.turn++
		s.current.addSent(now.Sub(due), s.waiting())
		s.network.send(c)
	}
	return true
}

// finish counts the answer to a connection's call, or the failure in its place.
func (s *sender) finish(c *connection, a answer, err error) {
	if c.call.tally.addAnswer(c.call, a, err) {
		s.current.arrived++
	}
	c.call = call{}
	s.idle = append(s.idle, c)
}
