"""The rules that are judged while a run goes on. The verdict has the last word on each."""
