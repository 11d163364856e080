"""Oracles prove. Every file here can make `upper` wrong, so none holds a heuristic."""
