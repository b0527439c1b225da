// One goroutine sends numbers to another, one at a time, through a channel of 128.
package main

import (
	"fmt"
	"os"
	"strconv"
	"time"
)

func main() {
	count, _ := strconv.Atoi(os.Args[1])
	numbers := make(chan int, 128)
	began := time.Now()
	go func() {
		for i := 0; i < count; i++ {
			numbers <- i
		}
		close(numbers)
	}()
	sum := 0
	for number := range numbers {
		sum += number
	}
	fmt.Printf(`{"answer":%d,"value":%f}`, sum, float64(time.Since(began).Nanoseconds())/float64(count))
}
