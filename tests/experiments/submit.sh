#!/bin/sh
# A cluster of one machine: submit.sh LOG RULE THREADS MEMORY JOBSCRIPT starts the job in the
# background, notes what it asked for, and prints its id.
echo "$2 $3 $4" >> "$1"
sh "$5" > /dev/null 2>&1 &
echo $!
