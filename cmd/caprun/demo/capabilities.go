package demo

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"html"
	"math"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"
)

type weather struct {
	Location     string  `json:"location"`
	TemperatureC float64 `json:"temperature_c"`
	Sky          string  `json:"sky"`
	ObservedAt   string  `json:"observed_at"`
}

type place struct {
	Location string `json:"location"`
}

// currentWeather simulates a climate for each place, which drifts so that polls have something to find.
func currentWeather(c call[place]) (stateAnswer[weather], error) {
	now, climate := time.Now().UTC(), crc32.ChecksumIEEE([]byte(c.Params.Location))
	temperature := float64(8+climate%20) + 3*math.Sin(float64(now.Unix())/120)
	skies := []string{"clear", "partly cloudy", "overcast", "light rain"}
	return stateAnswer[weather]{"ok", weather{
		c.Params.Location, math.Round(temperature*10) / 10,
		skies[(int(climate>>8)+now.Hour())%len(skies)], now.Format(time.RFC3339),
	}}, nil
}

type paging struct {
	Limit     int    `json:"limit"`
	Cursor    string `json:"cursor"`
	Direction string `json:"direction"`
}

type statement struct {
	Status string        `json:"status"`
	Items  []transaction `json:"items"`
	Cursor struct {
		Next    string `json:"next,omitempty"`
		HasMore bool   `json:"hasMore"`
	} `json:"cursor"`
	TotalCount int `json:"totalCount"`
}

type transaction struct {
	ID       string      `json:"id"`
	Merchant string      `json:"merchant"`
	Amount   json.Number `json:"amount"`
	Date     string      `json:"date"`
}

// recentTransactions pages through a simulated statement. Its cursor is the number of rows already read.
func recentTransactions(c call[paging]) (statement, error) {
	page := statement{Status: "ok", Items: []transaction{}, TotalCount: 120}
	first, err := strconv.Atoi(cmp.Or(c.Params.Cursor, "0"))
	if err != nil || first < 0 || first > page.TotalCount {
		return page, errors.New("this cursor is not one that the statement gave")
	}
	end := min(first+cmp.Or(c.Params.Limit, 10), page.TotalCount)
	merchants := []string{"Bakery", "Bookshop", "Greengrocer", "Railway", "Cinema"}
	for row := first; row < end; row++ {
		daysAgo := row
		if c.Params.Direction == "forward" {
			daysAgo = page.TotalCount - 1 - row
		}
		cents := 250 + daysAgo*1370%6000
		page.Items = append(page.Items, transaction{
			ID: fmt.Sprintf("txn_%d", page.TotalCount-daysAgo), Merchant: merchants[daysAgo%len(merchants)],
			Amount: json.Number(fmt.Sprintf("-%d.%02d", cents/100, cents%100)),
			Date:   time.Now().AddDate(0, 0, -daysAgo).Format(time.DateOnly),
		})
	}
	page.Cursor.HasMore = end < page.TotalCount
	if page.Cursor.HasMore {
		page.Cursor.Next = strconv.Itoa(end)
	}
	return page, nil
}

type task struct {
	ID    int    `json:"id"`
	Title string `json:"title"`
}

type taskAnswer struct {
	Status  string `json:"status"`
	Result  task   `json:"result"`
	Message string `json:"message"`
}

// taskList keeps tasks by idempotency key, which is a provider's half of "once": a retry finds the first one's task.
type taskList struct {
	mu    sync.Mutex
	byKey map[string]task
}

func (l *taskList) create(c call[task]) (taskAnswer, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byKey == nil {
		l.byKey = map[string]task{}
	}
	if _, made := l.byKey[c.idempotencyKey]; !made {
		l.byKey[c.idempotencyKey] = task{ID: len(l.byKey) + 1, Title: c.Input.Title}
	}
	return taskAnswer{"ok", l.byKey[c.idempotencyKey], "The task was added."}, nil
}

// summarize is a plain HTTP endpoint, not a capability runtime. It keeps the first sentence, and reports a cost
// for each word that it read.
func summarize(w http.ResponseWriter, r *http.Request) {
	var input struct {
		Text string `json:"text"`
	}
	if err := json.NewDecoder(r.Body).Decode(&input); err != nil {
		refuse(w, err)
		return
	}
	words := len(strings.Fields(input.Text))
	w.Header().Set("X-Cost-Usd", fmt.Sprintf("%de-4", words))
	respond(w, http.StatusOK, struct {
		Summary string `json:"summary"`
		Words   int    `json:"words"`
	}{strings.SplitAfter(input.Text, ".")[0], words})
}

// drawBadge makes a small SVG picture at a fixed price.
func drawBadge(w http.ResponseWriter, r *http.Request) {
	label := r.URL.Query().Get("label")
	w.Header().Set("Content-Type", "image/svg+xml")
	fmt.Fprintf(w, `<svg xmlns="http://www.w3.org/2000/svg" width="160" height="32">`+
		`<rect width="160" height="32" rx="6" fill="hsl(%d 60%% 40%%)"/>`+
		`<text x="80" y="21" fill="white" text-anchor="middle">%s</text></svg>`,
		crc32.ChecksumIEEE([]byte(label))%360, html.EscapeString(label))
}
