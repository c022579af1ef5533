"""From syntax trees and data to a graph of parameters and factors."""
