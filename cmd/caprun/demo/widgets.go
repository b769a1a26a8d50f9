package demo

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"
)

type stateAnswer[Data any] struct {
	Status string `json:"status"`
	Data   Data   `json:"data"`
}

type steps struct {
	Value  int   `json:"value"`
	Goal   int   `json:"goal"`
	Series []int `json:"series"`
}

// dailySteps simulates someone who takes a step every eight seconds, day and night.
func dailySteps(call[struct{}]) (stateAnswer[steps], error) {
	now := time.Now()
	today := steps{Value: int(now.Sub(now.Truncate(24*time.Hour)).Seconds()) / 8, Goal: 12000}
	for daysAgo := 6; daysAgo > 0; daysAgo-- {
		today.Series = append(today.Series, 6000+now.AddDate(0, 0, -daysAgo).YearDay()*2311%6000)
	}
	today.Series = append(today.Series, today.Value)
	return stateAnswer[steps]{"ok", today}, nil
}

type spending struct {
	Items []merchantTotal `json:"items"`
}

type merchantTotal struct {
	Name  string  `json:"name"`
	Value float64 `json:"value"`
}

// topMerchants adds up a month of the statement.
func topMerchants(call[struct{}]) (stateAnswer[spending], error) {
	month, err := recentTransactions(call[paging]{Params: paging{Limit: 30}})
	totals := map[string]float64{}
	for _, payment := range month.Items {
		amount, _ := payment.Amount.Float64() // the statement's own figures are well formed
		totals[payment.Merchant] -= amount
	}
	var top spending
	for name, total := range totals {
		top.Items = append(top.Items, merchantTotal{name, math.Round(total*100) / 100})
	}
	slices.SortFunc(top.Items, func(a, b merchantTotal) int { return cmp.Compare(b.Value, a.Value) })
	return stateAnswer[spending]{"ok", top}, err
}

type tip struct {
	Title   string `json:"title"`
	Message string `json:"message"`
	CTA     string `json:"cta"`
}

func savingTip(c call[struct{}]) (stateAnswer[tip], error) {
	top, err := topMerchants(c)
	if err != nil {
		return stateAnswer[tip]{}, err
	}
	most := top.Data.Items[0]
	detail := fmt.Sprintf("It came to $%.2f in the past month.", most.Value)
	return stateAnswer[tip]{"ok", tip{most.Name + " is your largest expense", detail, "Set a limit"}}, nil
}
