"""Design by placing poles: Youla-Kucera parameters, lowered to sums-of-squares programs."""
