"""The directions in which a model varies, from its values or from its gradients."""
